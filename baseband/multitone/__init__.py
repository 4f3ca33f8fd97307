"""Frames of on-off keyed tones, which the air combines by OR: value codes, ACKs and lanes."""
