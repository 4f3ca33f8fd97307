"""Wording that several messages share."""

from collections.abc import Sequence

from baseband.arrays import Bools
from sdr_node.radios import SelfTest


def list_some(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def name_some(names: Sequence[str], which: Bools) -> str:
    return list_some([name for name, chosen in zip(names, which, strict=True) if chosen])


def describe_parts(parts: list[list[int]], names: Sequence[str]) -> str:
    return list_some(["{" + list_some([names[node] for node in part]) + "}" for part in parts], 10)


SELF_CHANGE_ADVICE = (
    "Close other programs that use it. tezuka's firmware can switch the transmitter once a second: on if it "
    "was given samples in that second, and else off. To end that, set `tx_power_save = no` in its config.txt."
)
IDLE_MOTION = "the nodes move, but the links do not follow. Give `topology` a `radius` or a `path_loss`."
TRY_HALF_DUPLEX = "Try `radio.duplex: half`, in which a node does not listen while it sends."


def after_self_test(found: SelfTest | None) -> str:
    """What to do about a transmitter that nobody hears, and that is not known to be blocked."""
    check = "Check the antenna or cable on its TX port. If that is sound, restart or swap the radio."
    if found is None:
        return check
    return (
        f"Its self-test {'passed' if found.verdict == 'passed' else 'was inconclusive'}: {found.text} {check}"
    )


def goal_word(objective: str | Sequence[str], is_extreme: bool) -> str:
    if not isinstance(objective, str):
        return goal_word(objective[0], is_extreme) if len(set(objective)) == 1 else "target"
    return f"{objective}imum" if is_extreme else "target"


def provenance(level: str, radios: str | None) -> str:
    """Where a result comes from. Only real radios make it a measurement."""
    if level != "bench":
        return (
            "simulated on the paper's noise-free channel"
            if level == "ideal"
            else "simulated sample by sample"
        )
    return {
        "pluto": "measured on Plutos",
        "sim": "node processes on a simulated channel",
        "virtual-pluto": "node processes on virtual Plutos (simulated)",
        None: "no radio joined",
    }.get(radios, f"node processes on {'mixed' if '+' in str(radios) else 'other'} radios ({radios})")


def may_be_real(radios: str | None) -> bool:
    """Whether a bench's radios may be real. Another package's driver does not say if it simulates."""
    return radios is not None and not set(radios.split("+")) & {"sim", "virtual-pluto"}


def radio_kinds(radios: dict[str, dict[str, str]]) -> str | None:
    return "+".join(sorted({radio.get("kind", "unknown") for radio in radios.values()})) or None
