"""Radios behind one small interface, and the drivers of the Pluto and of the simulated channel."""

from sdr_node.radios.registry import PLUTO_SCHEMES, check_form, check_uri, open_radio

__all__ = ["PLUTO_SCHEMES", "check_form", "check_uri", "open_radio"]
