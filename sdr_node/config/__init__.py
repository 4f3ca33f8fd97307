"""A node's configuration: the radio's settings and limits, a trial's rules, and the grid of values."""
