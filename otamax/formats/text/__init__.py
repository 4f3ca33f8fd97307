"""Files as text, and text as names, numbers, units and settings."""
