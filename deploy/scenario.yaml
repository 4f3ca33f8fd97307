# Three nodes. Their radios are named where they start: in the inventory, or in the compose file.
protocol: exact
range: [15, 35]
resolution: 0.1
nodes:
  a: {value: 21.4}
  b: {value: 27.6}
  c: {value: 19.2}
channel: {clock_ppm: 25}
