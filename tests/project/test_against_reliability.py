"""The experiment `against-reliability`, at a toy size."""

import pytest

from experiments import store
from experiments.runner import Runner
from experiments.topics import reliability


def curve(*costs):
    """Each cost is exact to ±1."""
    return [
        {"nodes": nodes, "samples": cost, "samples_low": cost and cost - 1, "samples_high": cost and cost + 1}
        for nodes, cost in zip((5, 10, 20), costs, strict=True)
    ]


@pytest.mark.parametrize(
    ("costs", "baseline", "words"),
    [
        ((30, 15, 15), (10, 20, 40), "from 10 nodes"),
        ((30, 19, 15), (10, 20, 40), "from 20 nodes"),
        ((30, 15, None), (10, 20, 40), "only at 10 nodes"),
        ((30, 30, 90), (10, 20, None), "from 20 nodes"),
        ((None, 30, None), (10, 20, None), "never"),
    ],
)
def test_a_protocol_beats_the_baseline_only_beyond_both_intervals(costs, baseline, words):
    assert reliability.where_it_wins(curve(*costs), curve(*baseline), "samples") == words


@pytest.mark.usefixtures("undrawn")
def test_its_stored_rows_give_a_table_and_a_plot(tmp_path):
    rows = reliability.run(Runner(tmp_path, workers=1), sizes=(3, 5), snrs_db=(20,), reliability=0.5)
    assert len(rows) == 8 and all(row["success_low"] >= 0.5 and row["energy"] > 0 for row in rows)
    rows[0] |= {key: None for key in rows[0] if key.startswith(("samples", "energy"))}
    store.write(tmp_path, "toy", rows)
    stored = store.read(tmp_path, "toy")
    assert "| `finite-time` | 3 nodes |" in reliability.table(stored).replace(" never |", "")
    reliability.plot(stored, tmp_path / "toy.png")
