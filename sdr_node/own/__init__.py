"""What is up to the node's own user: its name, its value and its limits, and its line of output."""
