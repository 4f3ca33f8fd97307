about: Three protocols on the positions and temperatures of the Intel Lab's sensors
needs: [intel-positions, intel-temperatures]
scenario:
  range: [15, 35]
  rounds: 150
  topology: {radius: 10}
protocols: [finite-time, async, exact]
cases:
  Full duplex: {}
