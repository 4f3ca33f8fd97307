"""What the benchmarks share: their command line, timing in turns, and a median with its interval."""

import argparse
import math
import os
import platform
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import quantile_test


def parser_for(description: str | None, parts: Collection[str]) -> argparse.ArgumentParser:
    """A benchmark's command line, with `--only` for a list of its parts and `--toy` for a tiny size."""

    def chosen_parts(text: str) -> list[str]:
        if unknown := [name for name in text.split(",") if name not in parts]:
            raise argparse.ArgumentTypeError(
                f'there is no part "{unknown[0]}". Choose from {", ".join(parts)}'
            )
        return text.split(",")

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", type=chosen_parts, default=list(parts), metavar=",".join(parts))
    parser.add_argument(
        "--toy", action="store_true", help="a tiny size, to see that it runs; no target is judged"
    )
    return parser


def host() -> str:
    """What the times depend on."""
    versions = f"Python {platform.python_version()}, numpy {np.__version__}"
    return f"{platform.machine()}, {os.cpu_count()} cores, {versions}"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The mean time of one call, by the wall clock."""
    started_s = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - started_s) / repeats


def ratio_of(larger: float, smaller: float) -> float:
    """A ratio of two costs, or NaN if the smaller was too small to measure."""
    return larger / smaller if smaller else math.nan


@dataclass(frozen=True)
class Comparison:
    """Two things that were measured in turns: the median of each, and that of the turns' ratios."""

    first: float
    second: float
    ratio: float  # first over second
    low: float  # of the ratio's 95% interval; NaN with fewer than six turns
    high: float

    @classmethod
    def of(cls, pairs: Sequence[tuple[float, float]]) -> "Comparison":
        first, second = np.transpose(pairs)
        low, high = quantile_test(first / second).confidence_interval(0.95)
        return cls(np.median(first), np.median(second), np.median(first / second), low, high)

    @property
    def ratio_with_interval(self) -> str:
        interval = "" if math.isnan(self.low) else f" ({self.low:.2f} to {self.high:.2f})"
        return f"{self.ratio:.2f}{interval}"


def take_turns(first: Callable[[], float], second: Callable[[], float], turns: int) -> Comparison:
    """Measure two things alternately, so that a busy host slows both alike. Each leads every other turn."""
    pairs = []
    for turn in range(turns):
        if turn % 2:
            of_second, of_first = second(), first()
        else:
            of_first, of_second = first(), second()
        pairs.append((of_first, of_second))
    return Comparison.of(pairs)
