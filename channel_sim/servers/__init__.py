"""Servers that put the medium in reach of other processes: simulated radios over ZMQ, and virtual Plutos."""
