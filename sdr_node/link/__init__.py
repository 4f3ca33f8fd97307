"""The link layer: the transceiver, its receive gain, and its calibration."""
