about: The frames until every node of `exact` has its proof
scenario: {protocol: exact, range: [0, 1], nodes: 6}
cases:
  4 nodes: {nodes: 4}
  20 nodes: {nodes: 20}
  100 nodes: {nodes: 100}
  1,000 nodes: {nodes: 1000}
  A line of 8: {nodes: 8, topology: line}
  A directed ring of 8: {nodes: 8, topology: {shape: ring, directed: true}}
  6 nodes at 0 dB: {channel: {snr_db: 0}}
  8 nodes at −10 dB: {nodes: 8, channel: {snr_db: -10}}
  8 nodes at −10 dB, frames of 4,096 samples: {nodes: 8, channel: {snr_db: -10}, frame: {tone_samples: 4096}}
  6 nodes, links from 0 to 40 dB: {channel: {link_spread_db: 40}}
  6 nodes, a tone of +20 dB: {channel: {interference: [{kind: tone, power_db: 20, offset_hz: 123 kHz}]}}
  6 nodes, bursts of +20 dB, a fifth of the time: {channel: {interference: [{kind: bursts, power_db: 20, duty: 0.2}]}}
