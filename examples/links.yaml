# Six radios whose links come from a table. Its numbers are made up.
range: [0, 100]
rounds: 60
values: random
topology: {edges: links.csv, noise_dbm: -100}
channel: {fading: none, clock_ppm: 20}
