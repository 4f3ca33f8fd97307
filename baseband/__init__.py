"""Signal processing: arrays in, arrays out. The first axis of every array counts nodes."""
