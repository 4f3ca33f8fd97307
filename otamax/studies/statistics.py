"""Summarises the rows of many trials: rates and medians with their 95% intervals, and means."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit
from scipy.stats import binomtest, quantile_test

from otamax.studies.measure import AIR_COSTS, COSTS, MEASURES, SIGNED_ERROR, Row

_CONFIDENCE = 0.95


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval of a rate."""
    low, high = binomtest(int(successes), trials).proportion_ci(_CONFIDENCE, method="wilson")
    return float(low), float(high)


def median_interval(values: Sequence[float]) -> tuple[float | None, float | None, float | None]:
    """The median and its 95% interval from order statistics. Fewer than six values give no interval."""
    if not values:
        return None, None, None
    median = float(np.median(values))
    low, high = quantile_test(values, p=0.5).confidence_interval(_CONFIDENCE)
    if np.isnan(low):
        return median, None, None
    return median, float(low), float(high)


def mean_interval(values: Sequence[float]) -> tuple[float | None, float | None, float | None]:
    """The mean and Student's 95% interval. Fewer than two values give no estimate."""
    if len(values) < 2:
        return None, None, None
    centre, count = float(np.mean(values)), len(values)
    half = float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * np.std(values, ddof=1) / np.sqrt(count))
    return centre, centre - half, centre + half


def with_interval(key: str, *estimate: float | None) -> Row:
    """An estimate and the ends of its interval, as the columns KEY, KEY_low and KEY_high."""
    return dict(zip((key, f"{key}_low", f"{key}_high"), estimate, strict=True))


def summarise(rows: Sequence[Row]) -> Row:
    """One row of summary.csv, from the trials of one setting. A cost is of the trials that have one."""

    def known(key: str) -> list[float]:
        return [row[key] for row in rows if row[key] is not None]

    agreed = sum(row["status"] == "agreed" for row in rows)
    summary: Row = {"trials": len(rows)}
    success = (agreed / len(rows), *wilson(agreed, len(rows))) if rows else (None, None, None)
    summary |= with_interval("success", *success)
    for key in MEASURES:
        summary |= with_interval(key, *median_interval(known(key)))
    summary["error_p95"] = float(np.quantile(known("error"), 0.95)) if rows else None
    summary |= {f"{key}_mean": _mean(known(key)) for key in (*MEASURES, SIGNED_ERROR)}
    summary["error_mse"] = _mean([error**2 for error in known("error")])
    for key in AIR_COSTS:
        summary |= with_interval(key, *median_interval(known(key))) | {f"{key}_mean": _mean(known(key))}
    return summary


def summarise_in_full(rows: Sequence[Row]) -> Row:
    """The same for trials that all paid to their end. Costs are means, since a median hides the failures."""
    summary = summarise(rows)
    for key in COSTS:
        summary |= with_interval(key, *mean_interval([row[key] for row in rows]))
    return summary


def _mean(values: Sequence[float]) -> float | None:
    """The mean, from an exact sum, which makes it the same in whatever order the trials ended."""
    return math.fsum(values) / len(values) if values else None
