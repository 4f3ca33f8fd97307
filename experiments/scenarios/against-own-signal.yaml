about: Both duplex modes against self-interference, on a line of six
scenario: {range: [0, 1], nodes: 6, topology: line, rounds: 60}
vary:
  channel.self_interference_db: [20, 30, 40, 50, 60, 75, 90]
  radio.duplex: [full, half]
  protocol: [finite-time, exact, async, tdma]
