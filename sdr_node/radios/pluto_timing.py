"""Two things that other programs leave on, and that keep a Pluto from sending and receiving at will."""

from sdr_node.radios.pluto_link import ENGINE, PHY, PlutoLink

_ENABLE, _STATE = (ENGINE, "", "enable"), (ENGINE, "", "state")
_BURST = (ENGINE, "", "burst_count")  # it is 1 during the reset, so that one which breaks off is done again
_TRIGGERS = [(ENGINE, "", name) for name in ("sync_external", "sync_internal")]
_OPEN_GATES = {(ENGINE, "out channel1", "polarity"): "1", (ENGINE, "out channel2", "polarity"): "0"}
"""As at power-on. The first output lets a capture start, and the second holds the sender in reset."""
_IDLE = "0"


def put_timing_engine_back(radio: PlutoLink) -> None:
    """The FPGA's. It takes its polarities over only as it is switched on, and keeps them when it is off."""
    if not all(map(radio.has, [_ENABLE, _BURST, *_OPEN_GATES])):
        return
    usual = {_ENABLE: "0", _BURST: "0"} | _OPEN_GATES
    if all(radio.read(attribute) == value for attribute, value in usual.items()):
        return
    no_triggers = [(trigger, "0") for trigger in _TRIGGERS if radio.has(trigger)]  # or it might start to run
    prepare = [(_ENABLE, "0"), (_BURST, "1"), *_OPEN_GATES.items(), *no_triggers]
    for attribute, value in [*prepare, (_ENABLE, "1"), (_ENABLE, "0"), (_BURST, "0")]:
        radio.write(attribute, value, f"the timing engine's {attribute[2]}")


def what_is_in_the_way(radio: PlutoLink) -> str | None:
    """With the cure. To leave TDD mode the chip must start afresh, and then radiates on another frequency."""
    if radio.has(_STATE) and radio.read(_STATE) != _IDLE:
        return (
            "another program has left the FPGA's timing engine running, and it does not stop. "
            "Plug the Pluto in anew."
        )
    modes = (PHY, "", "ensm_mode_available")
    if radio.has(modes) and "fdd" not in radio.read(modes).split():
        return (
            "its chip is in TDD mode, in which it cannot send and receive as otamax needs. Plug the Pluto in "
            "anew. If that does not help, remove the start-up setting that switches off "
            "`adi,frequency-division-duplex-mode-enable`."
        )
    return None
