"""Consensus protocols: state machines with no I/O, each written once for every level."""
