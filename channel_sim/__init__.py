"""The air: topology, fading, radio impairments, the shared medium and the servers in front of it."""
