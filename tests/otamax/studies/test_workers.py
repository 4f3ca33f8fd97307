"""Workers that the command starts before it has read the scenario."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import otamax
from otamax.studies import pool, trials
from tests.support import PATIENCE_S, cli, json_lines, protocol_text, scenario, write

MANY = pool.HEAD_START_FROM_TRIALS


@pytest.fixture
def ahead(monkeypatch):
    """A pool whose workers have started."""
    monkeypatch.setattr(pool, "cores", lambda: 2)
    with closing(pool.WorkerPool.for_trials(MANY)) as made:
        made.start_ahead(MANY, "iq", recorded=False)
        yield made


@pytest.mark.parametrize(
    ("cores", "count", "level", "recorded", "starts"),
    [
        (2, MANY, "iq", False, True),
        (1, MANY, "iq", False, False),
        (2, MANY - 1, "iq", False, False),
        (2, MANY, "ideal", False, False),
        (2, MANY, "iq", True, False),
    ],
)
def test_workers_start_ahead_only_for_many_unrecorded_trials_at_iq(
    monkeypatch, cores, count, level, recorded, starts
):
    tasks = []
    monkeypatch.setattr(pool, "cores", lambda: cores)
    monkeypatch.setattr(
        pool.WorkerPool, "started", (SimpleNamespace(submit=lambda *task: tasks.append(task)), 1)
    )
    pool.WorkerPool.for_trials(count).start_ahead(count, level, recorded)
    assert bool(tasks) == starts


def test_the_command_starts_them_before_it_imports_numpy():
    script = (
        "import sys, otamax.cli\nfrom otamax.studies import pool\npool.cores = lambda: 2\n"
        "pool.processes = lambda *_: sys.exit(f'started, numpy {\"numpy\" in sys.modules}')\n"
        "otamax.cli.main()"
    )
    words = [sys.executable, "-c", script, "simulate", write(), f"--trials={MANY}"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.stderr == "started, numpy False\n"


def test_the_command_gives_the_results_of_python():
    path = write(rounds=12)
    printed = json_lines(cli("simulate", path, "--trials", MANY, "--json").stdout)
    expected = otamax.simulate(otamax.load_scenario(path), trials=MANY)
    assert printed == json_lines("\n".join(result.to_json() for result in expected))


def test_a_bad_scenario_gets_its_error_and_no_word_from_the_workers():
    few, many = (cli("simulate", write(rounds=-1), "--trials", count) for count in (1, MANY))
    assert (many.returncode, many.stderr) == (2, few.stderr)


@pytest.mark.parametrize(
    ("helper", "text"),
    [
        ("remembering", "import functools, os\n@functools.cache\ndef whose(): return os.getpid()\n"),
        ("in_a.bare.folder", "from os import getpid as whose\n"),
    ],
)
def test_a_worker_that_started_ahead_finds_the_modules_beside_the_scenario(ahead, monkeypatch, helper, text):
    """A cached function travels by its name alone, and a folder needs no __init__.py."""
    file = Path("study", *helper.split(".")).with_suffix(".py")
    file.parent.mkdir(parents=True)
    file.write_text(text)
    module, update = f"uses_{file.stem}", f"self.state = 0 * self.state + {helper}.whose()"
    Path(f"study/{module}.py").write_text(f"import {helper}\n" + protocol_text(update=update))
    plan = otamax.load_scenario(write("study/plan.yaml", protocol=f"{module}:P", rounds=1))
    monkeypatch.setattr(trials, "_WORTH_WORKERS_S", 0)
    results = trials.trials_in_order(plan, "ideal", MANY, False, (), ahead)
    assert len({result.final["a"] for result in results}) > 1


def process_id(_):
    return psutil.Process().pid


@pytest.mark.cold  # a fork ends a moment later than its stand-in
def test_they_end_at_once_if_the_trials_are_too_large_to_share(ahead, monkeypatch):
    worker = psutil.Process(ahead.started[0].submit(process_id, 0).result(PATIENCE_S))
    monkeypatch.setattr(trials, "_MOST_SAMPLES", 0)
    with closing(trials.trials_in_order(scenario(rounds=1), "iq", MANY, False, (), ahead)) as results:
        next(results)
        assert not worker.is_running()
