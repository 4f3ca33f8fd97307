# Four Plutos along a corridor, 10 m apart. Replace AAAA to DDDD with the ends of their serial numbers.
protocol: exact
range: [15, 35]
nodes:
  a: {value: 21.4, x: 0, y: 0, radio: "serial:AAAA"}
  b: {value: 19.2, x: 10, y: 0, radio: "serial:BBBB"}
  c: {value: 24.1, x: 20, y: 0, radio: "serial:CCCC"}
  d: {value: 27.6, x: 30, y: 0, radio: "serial:DDDD"}
radio:
  frequency_hz: 915 MHz  # choose one that you may use
  tx_gain_db: -5  # each node must allow it, with --max-tx-gain-db -5
  duplex: half
# The rest is only for a rehearsal, and follows the link budget in README.md.
topology: {shape: complete, path_loss: {exponent: 3, reference_m: 10}}
channel: {fading: static, clock_ppm: 25, snr_db: 18, self_interference_db: 42}
