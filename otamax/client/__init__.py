"""A node inside a robot's own program."""
