# The paper's Example 2: Example 1 with a at 3.1, which ends after 4 rounds.
# Run it with: otamax simulate examples/paper-2.yaml --level ideal --trace
protocol: asymptotic
range: [0, 10]
rounds: 12
nodes:
  a: {value: 3.1}
  b: {value: 4}
  c: {value: 3}
  d: {value: 3}
topology:
  edges: [[a, b], [a, c], [a, d], [b, d], [c, d]]
channel: {fading: none}
