"""Follows the advice on hostile channels that do not agree: python -m campaigns.advice [--channels 2000]

Each suggestion of the form `key: value` is applied alone, and the trial is run again. A kind of advice is a
cause with a key. The exit status is 1 if a kind makes its median error worse.
"""

import argparse
import re
import sys
from collections import defaultdict

import numpy as np

import otamax
from experiments.questions.hostile import PROTOCOLS, draw
from otamax.engine.run.simulator import simulate_trial
from otamax.scenario.loader import load_with
from otamax.scenario.loading.changes import parse_change
from otamax.studies.pool import run_all


def follow(task: tuple[int, str]) -> tuple[otamax.Result, list[tuple[str, otamax.Result]]]:
    scenario = otamax.build_scenario(protocol=task[1], **draw(task[0]))
    before, followed, runs = simulate_trial(scenario, "iq"), [], {}
    for warning in before.warnings if before.status != "agreed" else ():
        cause = re.split(r" limited this run| at n\d|:", warning)[0]
        for key, value in re.findall(r"`([\w.]+): ([^`]+)`", warning):
            if (change := f"{key}={value}") not in runs:
                runs[change] = simulate_trial(load_with(scenario, [parse_change(change, "advice")]), "iq")
            followed.append((f"{cause}: `{key}`", runs[change]))
    return before, followed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--protocol", choices=PROTOCOLS, action="append")
    arguments, harmful = parser.parse_args(), False
    print(
        "| Protocol | Advice | Times | Helped | Then agreed | Median error before | After |\n"
        + "|---" * 7
        + "|"
    )
    for protocol in arguments.protocol or PROTOCOLS:
        kinds = defaultdict(list)
        for _, (before, followed) in run_all(follow, ((n, protocol) for n in range(arguments.channels))):
            for kind, after in followed:
                kinds[kind].append((before.error, after.error, after.status == "agreed"))
        for kind, rows in sorted(kinds.items()):
            before, after, agreed = np.array(rows).T
            helped = np.sum((after < before) | (agreed == 1))
            harmful |= np.median(after) > np.median(before)
            errors = f"{np.median(before):.2%} | {np.median(after):.2%}"
            print(
                f"| `{protocol}` | {kind} | {len(rows)} | {helped} | {agreed.sum():.0f} | {errors} |",
                flush=True,
            )
    sys.exit(int(harmful))


if __name__ == "__main__":
    main()
