"""The node's host: its operating system, its clock, its signals, its output and its addresses."""
