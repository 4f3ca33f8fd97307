about: Five protocols against the number of nodes
scenario: {range: [0, 1], nodes: 4}
vary:
  nodes: [3, 6, 12, 25, 50]
  protocol: [finite-time, robust, exact, async, tdma]
