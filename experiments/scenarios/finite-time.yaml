about: The paper's frame on many nodes, over many hops and at low SNR
scenario: {range: [0, 1], nodes: 4}
cases:
  4 nodes: {}
  20 nodes: {nodes: 20}
  100 nodes: {nodes: 100}
  A line of 9, the maximum at 0.9: {topology: line, rounds: 100, nodes: [0.9, 0.38, 0.3, 0.11, 0.7, 0.01, 0.41, 0.73, 0.07]}
  A line of 9, the maximum at 0.5: {topology: line, rounds: 100, nodes: [0.5, 0.21, 0.17, 0.06, 0.39, 0, 0.23, 0.4, 0.04]}
  A line of 9, the maximum at 0.2: {topology: line, rounds: 100, nodes: [0.2, 0.08, 0.07, 0.02, 0.16, 0, 0.09, 0.16, 0.01]}
  A line of 20, the maximum at 0.9:
    topology: line
    rounds: 200
    nodes: [0.9, 0.73, 0.56, 0.62, 0.73, 0.21, 0.51, 0.73, 0.71, 0.46, 0.14, 0.33, 0.81, 0.08, 0.26, 0.77, 0.36, 0.17, 0.26, 0.74]
  6 nodes at 0 dB, the maximum at 0.9: {channel: {snr_db: 0}, nodes: [0.9, 0.64, 0.67, 0.39, 0.21, 0]}
  6 nodes at −10 dB, the maximum at 0.9: {channel: {snr_db: -10}, nodes: [0.9, 0.64, 0.67, 0.39, 0.21, 0]}
  4 nodes with no guard: {guard: 0}
  A line of 9 on a grid, the maximum at 0.9:
    protocol: robust
    topology: line
    rounds: 100
    nodes: [0.9, 0.38, 0.3, 0.11, 0.7, 0.01, 0.41, 0.73, 0.07]
