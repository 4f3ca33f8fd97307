"""What an experiment is, and how many trials it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from experiments.runner import Runner
from otamax.studies.measure import Row

ROOT = Path(__file__).parents[1]
SCENARIOS = Path(__file__).with_name("scenarios")

LEAST_TRIALS_FROM_NODES = {0: 100, 50: 30, 1000: 10}


def least_trials(nodes: int) -> int:
    """The trials that a row of the manual needs. Large networks get fewer, since each takes long."""
    return min(trials for size, trials in LEAST_TRIALS_FROM_NODES.items() if nodes >= size)


@dataclass(frozen=True)
class Experiment:
    """One stored result of the manual: how it is measured, and how it is shown.

    `run` gives the rows of docs/results/NAME.csv. The manual's table and plot see only that file.
    """

    name: str
    about: str
    run: Callable[[Runner], list[Row]]
    table: Callable[[list[Row]], str] | None = None
    plot: Callable[[list[Row], Path], None] | None = None  # draws docs/img/NAME.png
    needs: tuple[str, ...] = ()  # of the public files
