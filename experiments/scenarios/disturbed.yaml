about: The paper's protocol on channels with one fault each
scenario:
  range: [0, 100]
  rounds: 60
  nodes: {a: 20, b: 61, c: 35, d: 48, e: 10, f: 55}
  channel: {fading: static, clock_ppm: 20}
cases:
  Bursts of +10 dB, a tenth of the time: {channel: {interference: [{kind: bursts, power_db: 10}]}}
  A tone of −10 dB: {channel: {interference: [{kind: tone, power_db: -10, offset_hz: 100 kHz}]}}
  An echo of −3 dB after 3 samples: {channel: {multipath: [{delay_samples: 3, gain_db: -3}]}}
  An echo of −10 dB after 18 samples: {channel: {multipath: [{delay_samples: 18, gain_db: -10}]}}
  60 dB SNR, with the noise under one step of the converter: {channel: {snr_db: 60, self_interference_db: 0}}
  An IQ image of −25 dB: {channel: {iq_image_db: -25}}
  Self-interference of +40 dB: {channel: {self_interference_db: 40}}
  A line with no fading and one link of +45 dB:
    channel: {fading: none}
    topology: {edges: [[a, b], [b, c], [c, d, 45], [d, e], [e, f]]}
