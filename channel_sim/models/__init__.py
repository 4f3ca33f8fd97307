"""The channel's models: topology, fading, the radios' impairments, interference and the shared medium."""
