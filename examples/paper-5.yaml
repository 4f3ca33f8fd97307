# The paper's Example 5: Example 1 with the switching protocol, which ends after 8 rounds.
# Run it with: otamax simulate examples/paper-5.yaml --level ideal --trace
protocol: finite-time
range: [0, 10]
rounds: 12
nodes:
  a: {value: 3}
  b: {value: 4}
  c: {value: 3}
  d: {value: 3}
topology:
  edges: [[a, b], [a, c], [a, d], [b, d], [c, d]]
channel: {fading: none}
