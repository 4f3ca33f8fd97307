"""OFDM packets, for nodes that take turns."""
