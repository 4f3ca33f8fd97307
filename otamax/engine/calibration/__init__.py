"""Brings the radios to one carrier and the right gains, and surveys their links."""
