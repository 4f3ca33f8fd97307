# The paper's Example 4: Example 1 with fading, which breaks the tie between a and d.
# Run it with: otamax simulate examples/paper-4.yaml --level ideal --trace
protocol: asymptotic
range: [0, 10]
rounds: 12
nodes:
  a: {value: 3}
  b: {value: 4}
  c: {value: 3}
  d: {value: 3}
topology:
  edges: [[a, b], [a, c], [a, d], [b, d], [c, d]]
channel: {fading: rayleigh-power}
