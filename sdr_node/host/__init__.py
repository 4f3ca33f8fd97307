"""The node's host: its operating system, its signals and its addresses."""
