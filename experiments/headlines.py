"""The README's table, from the same rows as the manual's."""

from collections.abc import Callable

from experiments import cells
from experiments.cells import number, percent
from otamax.studies.measure import Row

Read = Callable[[str], list[Row]]


def _row(rows: list[Row], **labels: str) -> Row:
    (found,) = (row for row in rows if labels.items() <= row.items())
    return found


def _real_network(rows: list[Row], case: str) -> str:
    analog, flood, proof = (_row(rows, case=case, protocol=p) for p in ("finite-time", "async", "exact"))
    return (
        f"`finite-time` ends {percent(analog['short'])} short. `async` is exact after "
        f"{number(flood['frames'])} frames, and `exact` has proved it after {number(proof['frames'])}"
    )


def _disturbed(rows: list[Row]) -> str:
    short, over = [row["short"] for row in rows], max(row["over_most"] for row in rows)
    return (
        f"`finite-time` ends {percent(min(short))} to {percent(max(short))} short. "
        f"No trial ended more than {percent(over)} over"
    )


def _hostile(analog: Row, proof: Row) -> str:
    return (
        f"`finite-time` ended at most {percent(analog['over_most'])} over. `exact` accepted a wrong value on "
        f"{proof['wrong_count']} of them, and proved the maximum on {percent(proof['agreed'])}"
    )


def _all_hear_all(read: Read) -> str:
    def frames(name: str, case: str) -> str:
        return number(_row(read(name), case=case)["frames"])

    return (
        f"`async` takes {frames('async', '20 nodes')} frames for 20 nodes and "
        f"{frames('async', '1,000 nodes')} for 1,000. "
        f"`exact` takes {frames('exact', '100 nodes')} for 100, where taking turns needs 100"
    )


def headlines(read: Read) -> str:
    analog, proof = (_row(read("hostile"), protocol=p, duplex="full") for p in ("finite-time", "exact"))
    found = {
        "A testbed's measured links: 50 nodes, 8 hops, in half duplex": _real_network(
            read("grenoble"), "Half duplex"
        ),
        "The same in full duplex, assuming 60 dB of isolation between a radio's two antennas": _real_network(
            read("grenoble"), "Full duplex"
        ),
        "The Intel Lab's 50 sensors: 8 hops with fading, in full duplex, assuming 42 dB": _real_network(
            read("intel-lab"), "Full duplex"
        ),
        "One fault at a time, such as a tone, bursts, an echo or recorded noise": _disturbed(
            read("disturbed") + read("recorded-noise")
        ),
        f"{number(proof['trials'])} channels with a random mix of faults": _hostile(analog, proof),
        "All hear all, at 20 dB with fading, to 16 bits": _all_hear_all(read),
    }
    rows: list[Row] = [{"case": case, "result": result} for case, result in found.items()]
    return cells.markdown(rows, {"Case": cells.label("case"), "Result": cells.label("result")})
