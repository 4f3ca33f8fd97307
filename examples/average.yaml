# Runs the class Average from average.py, beside this file.
protocol: average:Average
options: {step: 0.1}
range: [15, 35]
tolerance: 1
rounds: 50
nodes: bench.csv
