"""Checks that the advice in warnings helps, on hostile channels that do not agree.

    python -m campaigns.advice [--channels 2000] [--protocol NAME]

Each suggestion of the form `key: value` is applied by itself, and the trial is run again. A kind of advice is
a cause with a key. The exit status is 1 if a kind makes its median error worse.
"""

import re
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import yaml

import otamax
from campaigns.arguments import count, parser_for
from experiments.topics.hostile import PROTOCOLS, draw
from experiments.trials import is_analog

SUGGESTION = re.compile(r"`([\w.]+): ([^`]+)`")
END_OF_CAUSE = re.compile(r" limited this run| at n\d|:")  # what follows differs from trial to trial


class FollowedAdvice(NamedTuple):
    """One suggestion, with the trial's result before and after it was applied."""

    kind: str
    before: otamax.Result
    after: otamax.Result


def with_suggestion(scenario: otamax.Scenario, key: str, text: str) -> otamax.Scenario:
    """The scenario as it is once a user has written `key: text` into its file."""
    name, *inner_names = key.split(".")
    value = yaml.safe_load(text)
    for inner_name in reversed(inner_names):
        value = {inner_name: value}
    return scenario.replace(**{name: value})


def follow_advice(protocol: str, channel: int) -> list[FollowedAdvice]:
    scenario = otamax.build_scenario(protocol=protocol, **draw(channel, is_analog(protocol)))
    (before,) = otamax.simulate(scenario)
    if before.status == "agreed":
        return []
    followed, results = [], {}
    for warning in before.warnings:
        cause = END_OF_CAUSE.split(warning)[0]
        for key, text in SUGGESTION.findall(warning):
            if (key, text) not in results:
                (results[key, text],) = otamax.simulate(with_suggestion(scenario, key, text))
            followed.append(FollowedAdvice(f"{cause}: `{key}`", before, results[key, text]))
    return followed


def report(protocol: str, kind: str, followed: list[FollowedAdvice]) -> bool:
    """Print the row of one kind of advice, and say whether that kind does harm."""
    before, after = np.array([(one.before.error, one.after.error) for one in followed]).T
    agreed = np.array([one.after.status == "agreed" for one in followed])
    counts = f"{len(followed)} | {np.sum((after < before) | agreed)} | {agreed.sum()}"
    errors = f"{np.median(before):.2%} | {np.median(after):.2%}"
    print(f"| `{protocol}` | {kind} | {counts} | {errors} |", flush=True)
    return bool(np.median(after) > np.median(before))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--channels", type=count, default=2000)
    parser.add_argument("--protocol", choices=PROTOCOLS, action="append")
    arguments = parser.parse_args()
    print("| Protocol | Advice | Times | Helped | Then agreed | Median error before | After |")
    print("|---|---|---|---|---|---|---|", flush=True)
    harmful = 0
    with ProcessPoolExecutor() as pool:
        for protocol in arguments.protocol or PROTOCOLS:
            by_kind = defaultdict(list)
            for followed in pool.map(partial(follow_advice, protocol), range(arguments.channels)):
                for one in followed:
                    by_kind[one.kind].append(one)
            harmful += sum(report(protocol, kind, by_kind[kind]) for kind in sorted(by_kind))
    print(f"\n{harmful} kinds of advice made the median error worse.")
    sys.exit(harmful > 0)


if __name__ == "__main__":
    main()
