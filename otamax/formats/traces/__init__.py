"""What nodes do over time: their paths, and their readings."""
