about: The frames until every node of `exact` has proved a vector
scenario: {protocol: exact, range: [0, 1], nodes: 20, elements: 4, channel: {clock_ppm: 20}}
cases:
  4 elements, 4 nodes: {nodes: 4}
  4 elements, 20 nodes: {}
  4 elements, 20 nodes, half duplex: {radio: {duplex: half}, channel: {self_interference_db: 60}}
  8 elements, 20 nodes: {elements: 8}
  4 elements, 200 nodes: {nodes: 200}
