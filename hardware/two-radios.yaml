# Two Plutos on this host's USB. Replace AAAA and BBBB with the ends of their serial numbers.
protocol: finite-time
range: [15, 35]
rounds: 20
nodes:
  a: {value: 21.4, radio: "serial:AAAA"}
  b: {value: 27.6, radio: "serial:BBBB"}
radio:
  frequency_hz: 915 MHz  # choose one that you may use; README.md has the duty
  sample_rate_hz: 1 MHz
  tx_gain_db: -30
channel: {fading: static, clock_ppm: 25}  # only for a rehearsal with --radios virtual-pluto
