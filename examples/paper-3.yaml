# The paper's Example 3: Example 1 without the link c-d, which ends after 7 rounds.
# Run it with: otamax simulate examples/paper-3.yaml --level ideal --trace
protocol: asymptotic
range: [0, 10]
rounds: 12
nodes:
  a: {value: 3}
  b: {value: 4}
  c: {value: 3}
  d: {value: 3}
topology:
  edges: [[a, b], [a, c], [a, d], [b, d]]
channel: {fading: none}
