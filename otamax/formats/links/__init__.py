"""Measured links, in each form that they come in."""
