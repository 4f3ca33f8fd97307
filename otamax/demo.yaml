# Six thermometers in a house look for the warmest room. Not every room hears every other.
protocol: finite-time
range: [15, 35]
rounds: 70
nodes:
  attic: {value: 27.6, x: 0, y: 3}
  study: {value: 21.4, x: 3, y: 5}
  hall: {value: 19.2, x: 3, y: 1}
  kitchen: {value: 24.1, x: 6, y: 4}
  garage: {value: 17.5, x: 6, y: 0}
  cellar: {value: 16.3, x: 9, y: 2}
topology: {radius: 4.5}
channel: {fading: rayleigh, snr_db: 20, clock_ppm: 25}
