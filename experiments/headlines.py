"""The README's table, from the same rows as the manual's."""

from collections.abc import Callable

import otamax
from experiments import cells
from experiments.cells import number, percent
from otamax.scenario.derive import air_time_s_of
from otamax.studies.measure import Row

Read = Callable[[str], list[Row]]

PROTOCOLS = ("finite-time", "async", "exact")
NOT_RUN = "Not run"


def _row(rows: list[Row], **labels: object) -> Row:
    (found,) = (row for row in rows if labels.items() <= row.items())
    return found


def _cost(protocol: str, frames: float) -> str:
    frame_s = air_time_s_of(otamax.build_scenario(range=[0, 1], nodes=2, protocol=protocol))
    return f"{number(frames)} frames, {1e3 * frames * frame_s:,.0f} ms"


def _real_network(rows: list[Row], case: str) -> list[str]:
    """The cells of a measured network: how short `finite-time` ends, and what the digital protocols cost."""
    analog, *digital = (_row(rows, case=case, protocol=protocol) for protocol in PROTOCOLS)
    ending = f"After {_cost('finite-time', analog['frames'])}: {percent(analog['short'])} short"
    ending += f", at worst {percent(analog['short_most'])}"
    return [ending, *(_cost(row["protocol"], row["frames"]) for row in digital), NOT_RUN]


def _costs(rows: list[Row], labels: Row) -> list[str]:
    found = (_row(rows, **labels, protocol=protocol) for protocol in (*PROTOCOLS, "tdma"))
    return [_cost(row["protocol"], row["frames"]) for row in found]


def _hostile(rows: list[Row]) -> list[str]:
    def outcome(row: Row) -> str:
        worst = f"{percent(row['short_most'])} short and {percent(row['over_most'])} over"
        return f"Agrees in {percent(row['agreed'])} of {number(row['trials'])} trials. At worst {worst}"

    return [*(outcome(_row(rows, protocol=protocol, duplex="full")) for protocol in PROTOCOLS), NOT_RUN]


def headlines(read: Read) -> str:
    """The README's table. `read` gives an experiment's stored rows by its name."""
    found = {
        "6 nodes, all in earshot": _costs(read("against-size"), {"nodes": 6}),
        "50 nodes, all in earshot": _costs(read("against-size"), {"nodes": 50}),
        "6 nodes on a line": _costs(
            read("against-own-signal"), {"channel.self_interference_db": 20, "radio.duplex": "full"}
        ),
        "Links measured in Grenoble: 50 nodes, 8 hops, no fading, half duplex": _real_network(
            read("grenoble"), "Half duplex"
        ),
        "The Intel Lab's layout: 50 nodes, 8 hops with fading": _real_network(
            read("intel-lab"), "Full duplex"
        ),
        "2 to 8 nodes, with random interferers, echoes and weak links": _hostile(read("hostile")),
    }
    headings = ["Case", *(f"`{protocol}`" for protocol in (*PROTOCOLS, "tdma"))]
    rows: list[Row] = [dict(zip(headings, [case, *texts], strict=True)) for case, texts in found.items()]
    return cells.markdown(rows, {heading: cells.label(heading) for heading in headings})
