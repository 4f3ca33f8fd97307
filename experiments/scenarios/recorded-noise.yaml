about: The paper's protocol under a real receiver's noise and spurs
needs: [gps]
scenario:
  range: [0, 100]
  rounds: 60
  nodes: {a: 20, b: 61, c: 35, d: 48, e: 10, f: 55}
  channel: {fading: static, clock_ppm: 20}
cases:
  Recorded noise of 0 dB: {}
