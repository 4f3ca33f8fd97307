# Like the paper's Example 6: a large random network with random values. Each seed gives another.
# Run it with: otamax simulate examples/paper-6.yaml --level ideal
protocol: finite-time
range: [0, 10]
rounds: 140
nodes: 30
topology: {degree: 3}
channel: {fading: rayleigh-power}
