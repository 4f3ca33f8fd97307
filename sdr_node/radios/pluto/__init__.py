"""The driver of the ADALM-Pluto."""

from sdr_node.radios.pluto import libiio
from sdr_node.radios.pluto.driver import Pluto

__all__ = ["Pluto", "libiio"]
