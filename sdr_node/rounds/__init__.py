"""What a node does in a round, and in a step of calibration."""
