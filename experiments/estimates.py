"""Estimates with 95% intervals, as columns of a CSV: KEY, KEY_low and KEY_high."""

from collections.abc import Sequence

from otamax.studies.measure import Row
from otamax.studies.statistics import mean_interval, median_interval, wilson, with_interval


def median(key: str, values: Sequence[float]) -> Row:
    """The median with its interval from order statistics, and the largest value as KEY_most."""
    return with_interval(key, *median_interval(values)) | {f"{key}_most": max(values, default=None)}


def mean(key: str, values: Sequence[float]) -> Row:
    """The mean with Student's interval. Fewer than two values give no estimate."""
    return with_interval(key, *mean_interval(values))


def share(key: str, outcomes: Sequence[bool]) -> Row:
    """The share of true outcomes with Wilson's interval, and their number as KEY_count."""
    count = int(sum(outcomes))
    return with_interval(key, count / len(outcomes), *wilson(count, len(outcomes))) | {f"{key}_count": count}
