"""The Python interface as a notebook or a plain script uses it, on one core and on all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import otamax
from otamax.engine.run.simulator import simulate_trial
from otamax.studies import pool, trials
from tests.support import EXAMPLES, PATIENCE_S, cli, scenario, write


def test_the_example_notebook_runs(monkeypatch):
    shutil.copytree(EXAMPLES, "examples")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read("examples/links.ipynb", 4)
    NotebookClient(notebook, timeout=2 * PATIENCE_S, resources={"metadata": {"path": "examples"}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    ]
    assert (shown.count("text/html"), shown.count("image/png")) == (2, 2)
    assert Path("examples/error-against-noise.pdf").stat().st_size > 5000


@pytest.mark.usefixtures("draft")
def test_sweep_returns_what_the_command_writes():
    path = write(nodes=3, rounds=5)
    assert (
        cli("sweep", path, "--vary", "channel.snr_db=5,20", "--trials", 2, "--out", "command").returncode == 0
    )
    study = otamax.sweep(otamax.load_scenario(path), {"channel.snr_db": [5, 20]}, trials=2, workers=1)
    for name, rows in (("trials.csv", study.trials), ("summary.csv", study.summary)):
        assert (study.path / name).read_text() == Path("command", name).read_text()
        assert [row["error"] for row in rows] == pytest.approx(
            pandas.read_csv(study.path / name).error.tolist()
        )
    assert isinstance(study.figure, Figure)


def test_records_draw_and_show_names_as_text():
    (result,) = otamax.simulate(scenario({"<b>": 20, "c": 30}, rounds=3, channel={"snr_db": -40}), out="<i>")
    record = otamax.load_record(result.record)
    assert list(record.figures()) == ["states", "authorisation", "error", "network", "spectrum"]
    assert "&lt;b&gt;" in result._repr_html_() and "&lt;i&gt;" in record._repr_html_()


@pytest.mark.parametrize(
    "plan",
    [
        scenario(20, rounds=3, channel={"doppler_hz": 5, "multipath": [{"delay_samples": 2, "gain_db": -3}]}),
        scenario(70, protocol="async", rounds=3, pace=0.5, topology={"degree": 1}),
    ],
)
def test_threads_change_no_result(plan):
    assert simulate_trial(plan, "iq", trace=True, threads=1) == simulate_trial(
        plan, "iq", trace=True, threads=3
    )


def test_trials_on_several_cores_come_in_order_and_are_the_same(monkeypatch):
    monkeypatch.setattr(trials, "_WORTH_WORKERS_S", 0)
    monkeypatch.setattr(pool, "cores", lambda: 3)
    plan = scenario(3, rounds=4)
    assert otamax.simulate(plan, trials=9) == [simulate_trial(plan, "iq", trial) for trial in range(9)]


@pytest.mark.parametrize(("worth_s", "started"), [(0, ["workers", 0]), (1e9, [0])])
def test_workers_start_during_the_first_trial_if_they_are_worth_it(monkeypatch, worth_s, started):
    events, real = [], pool.processes
    monkeypatch.setattr(trials, "_WORTH_WORKERS_S", worth_s)
    monkeypatch.setattr(pool, "cores", lambda: 2)
    monkeypatch.setattr(pool, "processes", lambda count: events.append("workers") or real(count))
    for result in trials.trials_in_order(scenario(3, rounds=4), "ideal", 4, False, ()):
        events.append(result.trial)
    assert events == [*started, 1, 2, 3]


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "import otamax\nfrom otamax.studies import pool, trials\nprint('once', flush=True)\n"
        "trials._WORTH_WORKERS_S, pool.cores = 0, lambda: 2\n"
        "plan = otamax.build_scenario(range=[0, 1], nodes=3, rounds=2)\n"
        "print(len(otamax.simulate(plan, trials=6)), len(otamax.sweep(plan, {'rounds': [1, 2]}, trials=2, "
        "workers=2).trials))"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.stdout, done.stderr) == ("once\n6 4\n", "")


def test_the_demo_hands_out_the_examples_and_overwrites_none():
    assert cli("demo", "--copy", "mine").returncode == 0 and cli("check", "mine/links.yaml").returncode == 0
    assert cli("demo", "--copy", "mine").returncode == 2
