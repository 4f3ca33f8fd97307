"""Every script in benchmarks/ and campaigns/ runs at a toy size, and prints what it is for.

No speed is judged here. A script is a file with a main guard, and each needs a ToyRun for all of its parts.
"""

import importlib
import re
import subprocess
import sys
from dataclasses import dataclass

import pytest

from benchmarks import against_release, traces
from campaigns import same_states, team_faults
from experiments import GNURADIO_PYTHON
from tests.support import EXAMPLES, PATIENCE_S, ROOT

pytestmark = pytest.mark.cold  # the scripts watch their own child processes

N = r"\d[\d,]*(?:\.\d+)?"  # a number, and so not NaN
FOOTPRINT = rf"\| {N} \| {N} \| {N} \| {N} \| {N} \|"


@dataclass(frozen=True)
class ToyRun:
    module: str
    arguments: tuple[str, ...]
    expected: tuple[str, ...]  # patterns, each of which the output must hold
    needs: tuple[str, ...]  # markers


def toy(command, *expected, needs=(), path=None):
    module, *arguments = command.split()
    return ToyRun(module, (*([str(path)] if path else []), *arguments), expected, needs)


def pluto_toy(command, *expected):
    return toy(command, *expected, needs=("pluto",))


def against_itself(part, *works):
    """The release is this tree itself, so that no git history is needed."""
    rows = (rf"\| {work} \| {N} ms \| {N} ms \| {N} \|  \|" for work in works)
    return toy(f"benchmarks.against_release --toy --only={part}", *rows, path=ROOT)


def speed(part, *rows, needs=()):
    """A row is its work and what it measured. Its last cell, the verdict, stays empty."""
    patterns = (rf"\| {work} \| {measured} \|[^|]*\|[^|]*\|  \|" for work, measured in rows)
    return toy(f"benchmarks.speed --toy --only={part}", *patterns, needs=needs)


def team(flags, answers):
    outcome = rf"{answers} answers: {answers} proved, 0 of those wrong, 0 with a value of another question"
    return pluto_toy(f"campaigns.team {flags}", outcome, rf"{N} questions per second\. 0 transmitters")


PROTOCOLS = against_release.PROTOCOLS
COST = rf"agreed, {N} frames, {N} s, {N} MiB"
TOY_RUNS = [
    against_itself("ideal", *(f"ideal, {name}, 2 nodes" for name in PROTOCOLS)),
    against_itself("iq", *(f"iq, {name}, 2 nodes" for name in PROTOCOLS)),
    against_itself(
        "bench", *(f"bench, {name}, 2 nodes{row}" for name in PROTOCOLS for row in ("", ": a node's work"))
    ),
    against_itself("traces", *(f"loading {kind}, 300 rows" for kind in traces.KINDS)),
    against_itself("large", "iq, exact, 3 nodes"),
    toy("benchmarks.gnuradio_mesh fading 500", rf"^{N}$", needs=("gnuradio",)),
    toy(
        "benchmarks.moving_cost --toy --only=rounds",
        *(rf"{case}, 4 nodes, path loss: {N} times {N} ms" for case in ("iq, async", "ideal, finite-time")),
    ),
    toy(
        "benchmarks.moving_cost --toy --only=traces",
        *(
            rf"{kind}: {N} s to load, {N} times; {N} s to run through, {N} times; {N} MiB"
            for kind in traces.KINDS
        ),
    ),
    toy("benchmarks.moving_cost --toy --only=records", rf"4 nodes, radius: {N} bytes of events"),
    toy("benchmarks.probe --trials=2", rf'"peak_mib": {N}, .*"frames": 40', path=EXAMPLES / "random.yaml"),
    speed(
        "channel",
        *(
            (f"Channel, {gains} gains", f"{N} M link-samples/s; GNU Radio {N} M")
            for gains in ("fading", "constant")
        ),
        needs=("gnuradio",),
    ),
    speed("round", ("`iq` round, 3 nodes", f"{N} ms; a bare round {N} ms")),
    speed(
        "node",
        *(
            (f"A node's own work, {name}", f"{N} ms; on the air {N} ms")
            for name in ("average:Average", "robust", "exact", "async", "tdma")
        ),
    ),
    speed("bench", ("Bench round, 2 processes", f"{N} ms; in process {N} ms")),
    speed("question", ("A question to `exact`, 2 processes", rf"{N} ms; its frames (?!0\.0 ){N} ms")),
    speed(
        "trials",
        *(
            (f"{work}[^|]*", f"{N} s; one core {N} s")
            for work in ("simulate", r"otamax\.simulate", "Two commands")
        ),
    ),
    speed("thousand", ("`exact`, 8 nodes, complete", COST), ("`async`, 8 nodes, sparse", COST)),
    speed(
        "scale",
        ("Sparse `iq`, 80 nodes: time", f"{N} s; 8 nodes {N} s"),
        ("`finite-time`, `ideal`, 20 nodes, sparse", COST),
        ("Memory, 2 times the trials", f"{N} MiB; before {N} MiB"),
    ),
    toy(
        "benchmarks.stepping --toy --only=time",
        *(f"{level}: a round by step takes {N} times" for level in ("ideal", "iq", "bench")),
    ),
    toy(
        "benchmarks.stepping --toy --only=memory",
        f"Memory: {N} MiB after a tenth of the steps, and {N} times",
    ),
    pluto_toy("benchmarks.vectors --toy --only=bench", f"One question over four: {N}", f"of values: {N} ms"),
    toy(
        "benchmarks.vectors --toy --only=length",
        f"20 elements: {N} frames, {N} times; {N} s, {N} times; {N} MiB",
    ),
    toy(
        "campaigns.advice --channels=12 --protocol=finite-time",
        rf"\| `finite-time` \| .+: `rounds` \| {N} \| {N} \| {N} \| {N}% \| {N}% \|",
    ),
    pluto_toy("campaigns.autonomous --runs=1 --nodes=2", "1 of 1 runs ended exact and silent"),
    pluto_toy("campaigns.autonomous --runs=1 --nodes=2 --half", "1 of 1 runs ended exact and silent"),
    pluto_toy("campaigns.faults --runs=2 --first=19 --at-once=1", "2 runs, [12] struck, 0 with a breach"),
    pluto_toy(
        "campaigns.flaky_plutos --runs=1 --rounds=16", r"1 of 1 within 3%, .*; [1-9]\d* timeouts; lost: \[\]"
    ),
    pluto_toy("campaigns.flaky_plutos --runs=1 --rounds=16 --silent", r"1 of 1 within 3%, .*; lost: \[\]"),
    toy(
        "campaigns.follow_groups --window=12 --wraps=1",
        rf"{N}% right at a window's end: .*'right': \d+",
        path=EXAMPLES / "random.yaml",
    ),
    pluto_toy(
        "campaigns.follow_plutos --toy", f"rise {N}, fall {N}, death {N}; the restart changed no result"
    ),
    toy("campaigns.packets --heard=100", f"{N} packets sent, {N} taken, 0 of them wrong"),
    toy(
        "campaigns.questions --toy",
        *(rf"\| {role} {FOOTPRINT}" for role in ("controller", "channel", "n1", "n2")),
        "0 of 10 questions did not agree",
    ),
    toy(
        f"campaigns.same_states --runs={len(same_states.KINDS)}",
        *(rf"\| {kind} \| [\w ]+ \| \d \| 0 \|" for kind in same_states.KINDS),
        rf"20 of 20 scenarios, with {N} rounds in all",
        path=ROOT,
    ),
    pluto_toy(
        "campaigns.soak --toy",
        *(rf"\| {role} {FOOTPRINT}" for role in ("controller", "channel", "n1", "n4")),
        "20 rounds, agreed, 0 nodes lost",
    ),
    toy("campaigns.team_promise --runs=2", rf"2 runs: {N} answers", "two values 0, beaten 0, nobody's 0"),
    toy("campaigns.team_recovery --questions=1 --returns=1 --team=2", r"on a line, half duplex \| 4 of 4 \|"),
    team("--questions=2", answers=8),
    team("--questions=2 --controller --vectors", answers=8),
    *(
        pluto_toy(
            f"campaigns.team_faults --runs=1 --first={seed}", f"fault='{fault}'", f"{N} proved, 0 breaches"
        )
        for seed, fault in enumerate(team_faults.FAULTS)
    ),
]


def scripts():
    paths = [path for folder in ("benchmarks", "campaigns") for path in (ROOT / folder).rglob("*.py")]
    guarded = [path for path in paths if "__main__" in path.read_text(encoding="utf-8")]
    return {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in guarded}


def python_for(module):
    return GNURADIO_PYTHON if module == "benchmarks.gnuradio_mesh" else sys.executable


def run(module, *arguments):
    words = [python_for(module), "-m", module, *arguments]
    return subprocess.run(
        words, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=2 * PATIENCE_S
    )


def as_parameter(toy_run):
    flags = [word for word in toy_run.arguments if word.startswith("--") and word != "--toy"]
    marks = [getattr(pytest.mark, need) for need in toy_run.needs]
    return pytest.param(toy_run, marks=marks, id=" ".join([toy_run.module, *flags]))


def test_every_script_has_a_toy_run():
    assert scripts() == {toy_run.module for toy_run in TOY_RUNS}


def test_a_file_that_is_no_script_is_imported_by_one():
    """Or a script without a main guard would be missed."""
    paths = [path for folder in ("benchmarks", "campaigns") for path in (ROOT / folder).rglob("[!_]*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    for path in paths:
        package, name = path.parent.name, path.stem
        is_imported = f"from {package}.{name} import" in text or f"from {package} import {name}" in text
        assert is_imported or f"{package}.{name}" in scripts(), path


@pytest.mark.parametrize("module", sorted(name for name in scripts() if python_for(name) == sys.executable))
def test_every_part_of_a_script_has_a_toy_run(module):
    parts = getattr(importlib.import_module(module), "PARTS", ())
    flags = {word for toy_run in TOY_RUNS if toy_run.module == module for word in toy_run.arguments}
    assert {f"--only={part}" for part in parts} <= flags


@pytest.mark.parametrize("toy_run", [as_parameter(toy_run) for toy_run in TOY_RUNS])
def test_a_script_prints_what_it_is_for(toy_run):
    done = run(toy_run.module, *toy_run.arguments)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    for pattern in toy_run.expected:
        assert re.search(pattern, done.stdout, re.MULTILINE), f"{pattern} is not in:\n{done.stdout}"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["benchmarks.stepping", "--only=time,tme"], 'there is no part "tme". Choose from time, memory'),
        (["campaigns.packets", "--heard=0"], "--heard: 0 is too few"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_runs(words, complaint):
    done = run(*words)
    assert done.returncode == 2 and complaint in done.stderr and not done.stdout
