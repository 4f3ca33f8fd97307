"""A result's warnings: what went wrong, why, and what would help."""
