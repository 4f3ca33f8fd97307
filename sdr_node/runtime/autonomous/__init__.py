"""A node with no controller."""
