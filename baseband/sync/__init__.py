"""Carrier synchronisation."""
