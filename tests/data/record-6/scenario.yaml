protocol: exact
objective: max
range: [0.0, 10.0]
resolution: null
bits: null
tolerance: null
rounds: 40
seed: 1
guard: null
hops: null
attempts: 4
pace: 1.0
winner: false
proof: false
options: {}
calibrate: true
timeout_s: 10.0
encoding: null
columns: {}
values: null
elements: null
round_s: null
motion: null
nodes:
  a: {value: 3.0}
  b: {value: 7.0}
topology: {shape: complete}
channel:
  fading: rayleigh
  rician_k: 4.0
  doppler_hz: null
  snr_db: 20.0
  link_spread_db: 0.0
  multipath: []
  unaligned_starts: true
  clock_ppm: 0.0
  clock_drift_ppm_per_s: 0.0
  self_interference_db: 20.0
  distortion_db: -40.0
  iq_image_db: -40.0
  carrier_leak_db: -50.0
  dc_offset_dbfs: -50.0
  phase_noise_deg: 0.3
  converter_noise_dbfs: -70.0
  adc_bits: 12
  interference: []
  reciprocal: false
  options: {}
radio: {frequency_hz: 915000000.0, sample_rate_hz: 1000000.0, tx_gain_db: -30.0, rx_gain_db: null,
  duplex: full}
frame:
  samples: 16384
  layout: balanced
  packet_samples: 512
  power_range: [0.0, 1.0]
  tone_samples: 1024
  lanes: 4
receiver: {cancel_self: true, pool_rounds: 32, threshold: 6.0, dynamic_range_db: 42.0}
