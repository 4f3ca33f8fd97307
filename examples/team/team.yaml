# All robots share this file. `topology` and `channel` matter only to simulated radios.
nodes:
  - {name: r1, x: 10, y: 20}
  - {name: r2, x: 40, y: 60}
  - {name: r3, x: 60, y: 30}
  - {name: r4, x: 90, y: 70}
range: [0, 100]
resolution: 0.01
radio: {duplex: half}
timeout_s: 20
protocol: async
proof: true
winner: true
topology: {radius: 55}
channel: {clock_ppm: 20, self_interference_db: 60}
