about: The same on the measured links of FIT IoT-LAB in Grenoble
needs: [grenoble]
scenario:
  protocol: exact
  range: [0, 100]
  values: random
  elements: 4
  topology: {channel: 20, noise_dbm: -100, over_time: false}
  channel: {fading: none, clock_ppm: 20}
cases:
  4 elements, full duplex: {}
  4 elements, half duplex: {radio: {duplex: half}, channel: {self_interference_db: 60}}
  8 elements, full duplex: {elements: 8}
  8 elements, half duplex: {elements: 8, radio: {duplex: half}, channel: {self_interference_db: 60}}
