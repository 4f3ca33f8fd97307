"""Estimates with 95% intervals, as columns of a CSV: KEY, KEY_low and KEY_high."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from otamax.studies.measure import Row
from otamax.studies.statistics import median_interval, wilson, with_interval


def median(key: str, values: Sequence[float]) -> Row:
    """The median with its interval from order statistics, and the largest value as KEY_most."""
    return with_interval(key, *median_interval(values)) | {f"{key}_most": max(values, default=None)}


def mean(key: str, values: Sequence[float]) -> Row:
    """The mean with Student's interval. Fewer than two values give no estimate."""
    if len(values) < 2:
        return with_interval(key, None, None, None)
    centre, count = float(np.mean(values)), len(values)
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
    return with_interval(key, centre, centre - half, centre + half)


def share(key: str, outcomes: Sequence[bool]) -> Row:
    """The share of true outcomes with Wilson's interval, and their number as KEY_count."""
    count = int(sum(outcomes))
    return with_interval(key, count / len(outcomes), *wilson(count, len(outcomes))) | {f"{key}_count": count}
