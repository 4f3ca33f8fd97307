"""Reads files of what nodes do over time: their paths, and their readings."""
