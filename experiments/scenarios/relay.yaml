about: The rounds that the paper's protocol takes to relay the maximum, on links that do not fade
scenario:
  range: [0, 10]
  nodes: {a: 3, b: 4, c: 3.3, d: 1}
  topology:
    edges: [[a, b], [a, c, -3], [a, d, -6], [b, d], [c, d, 3]]
  channel: {fading: none, snr_db: 40}
cases:
  Exact crystals: {}
  Crystals of ±20 ppm: {channel: {clock_ppm: 20}}
