"""What other programs leave on, and what keeps a Pluto from sending and receiving at will.

The FPGA's timing engine is only ever read. No polarities open the gates of both v0.38 and v0.39, and
those that a fresh radio shows are not the ones in force.
"""

from sdr_node.radios.pluto.connection import ENGINE, PHY, PlutoConnection

PLUG_IN_ANEW = "Plug the Pluto in anew."
CLOSED_GATE = (
    "Most likely a gate of the FPGA's timing engine is closed, as a radar script or otamax 0.4 leaves it. "
    f"{PLUG_IN_ANEW}"
)

_ENABLE, _STATE = (ENGINE, "", "enable"), (ENGINE, "", "state")
_OF_THE_GATES = [(ENGINE, f"out channel{n}", name) for n in (1, 2) for name in ("polarity", "enable")]


def has_engine(radio: PlutoConnection) -> bool:
    return radio.has(_ENABLE)


def engine_is_on(radio: PlutoConnection) -> bool:
    return any(radio.has(attribute) and radio.read(attribute) != "0" for attribute in (_ENABLE, _STATE))


def engine_was_set(radio: PlutoConnection) -> bool:
    """Whether anyone has set the engine since power-on. Only a self-test tells if that has closed a gate."""
    return any(radio.has(attribute) and radio.read(attribute) != "0" for attribute in _OF_THE_GATES)


def what_is_in_the_way(radio: PlutoConnection) -> str | None:
    """What keeps the radio from working, if anything does, and the cure.

    The driver cures nothing itself: to leave TDD mode the chip must restart, and radiates elsewhere then.
    """
    if engine_is_on(radio):
        return (
            f"another program has left the FPGA's timing engine on, which gates the samples. {PLUG_IN_ANEW}"
        )
    modes = (PHY, "", "ensm_mode_available")
    if radio.has(modes) and "fdd" not in radio.read(modes).split():
        return (
            f"its chip is in TDD mode, in which it cannot send and receive as otamax needs. {PLUG_IN_ANEW} "
            "If that does not help, remove the start-up setting that switches off "
            "`adi,frequency-division-duplex-mode-enable`."
        )
    return None
