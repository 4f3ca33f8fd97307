# Four nodes that all hear each other, with new random values in each trial. The base of most studies.
range: [0, 1]
nodes: 4
channel: {fading: rayleigh, snr_db: 20}
