about: Three protocols in half duplex
scenario:
  range: [0, 1]
  nodes: 4
  radio: {duplex: half}
  channel: {self_interference_db: 60}
protocols: [finite-time, async, exact]
cases:
  4 nodes: {}
  20 nodes: {nodes: 20}
  100 nodes: {nodes: 100}
  A line of 9: {nodes: 9, topology: line, rounds: 100}
  4 nodes, a poor radio: {channel: {self_interference_db: 90, carrier_leak_db: -30}}
