"""Scenarios: loading, checking and saving them, and what follows from one for a trial."""
