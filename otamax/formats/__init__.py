"""Readers of users' files: YAML, tables, units, links and traces. They know nothing of scenarios."""
