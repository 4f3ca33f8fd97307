about: The frames until every node of `async` holds the maximum
scenario: {protocol: async, range: [0, 1], nodes: 20}
cases:
  4 nodes: {nodes: 4}
  20 nodes: {}
  100 nodes: {nodes: 100}
  1,000 nodes: {nodes: 1000}
  20 nodes, 32 bits: {bits: 32}
  20 nodes that each act in 30% of the frames: {pace: 0.3}
  A line of 8: {nodes: 8, topology: line}
  A star of 100: {nodes: 100, topology: star}
