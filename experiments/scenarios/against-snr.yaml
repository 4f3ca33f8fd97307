about: Five protocols against SNR, with eight nodes
scenario: {range: [0, 1], nodes: 8, rounds: 60}
vary:
  channel.snr_db: [-10, -5, 0, 10, 20]
  protocol: [finite-time, robust, exact, async, tdma]
