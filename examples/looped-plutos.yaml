# For other people's software: Plutos that hear themselves well, with a small IQ image and DC offset, as if
# their tracking loops had settled. docs/plutos.md shows how to serve them.
range: [0, 1]
nodes: {a: 0.3, b: 0.8}
channel: {fading: none, snr_db: 30, self_interference_db: 10, iq_image_db: -60, dc_offset_dbfs: -70}
