# Six radios with crystals as poor as a Pluto's may be.
range: [15, 35]
rounds: 40
nodes: bench.csv
channel: {fading: rayleigh, snr_db: 20, clock_ppm: 25}
