about: Three protocols on the measured links of FIT IoT-LAB in Grenoble, in both duplex modes
needs: [grenoble]
scenario:
  range: [0, 100]
  values: random
  rounds: 150
  topology: {channel: 20, noise_dbm: -100, over_time: false}
  channel: {fading: none, clock_ppm: 20}
protocols: [finite-time, async, exact]
cases:
  Full duplex: {}
  Half duplex: {radio: {duplex: half}, channel: {self_interference_db: 60}}
