"""Powers a transmitter down from outside its node."""

from sdr_node.errors import NodeError
from sdr_node.radios import open_radio


def silence_radio(uri: str) -> str | None:
    """Open a radio and close it, which powers its transmitter down. Returns the problem, if any."""
    if uri.startswith("sim:"):
        return None  # channel-sim silences a radio whose process is gone
    try:
        open_radio(uri, "").close()
    except NodeError as error:
        return str(error)
    return None
