"""Runs and judges a trial, the same at every level."""
