"""Powers a transmitter down from outside its node."""

from sdr_node.errors import NodeError
from sdr_node.radios import open_radio


def silence_radio(uri: str) -> str | None:
    """Returns the problem, if there is one."""
    if uri.startswith("sim:"):
        return None  # channel-sim silences a radio whose process is gone
    try:
        open_radio(uri, "").close()
    except NodeError as error:
        return str(error)
    return None
