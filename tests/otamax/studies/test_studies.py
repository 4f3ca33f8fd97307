"""`compare`, `reproduce` and `sweep`, and their statistics."""

import signal
import time
from pathlib import Path

import numpy as np
import pandas
import pytest

import otamax
from otamax.studies.curves import Curves
from otamax.studies.statistics import median_interval, wilson
from tests.support import (
    PATIENCE_S,
    cli,
    free_address,
    json_lines,
    processes_in,
    protocol_text,
    read_until,
    scenario,
    survivors,
    write,
)

VARY = ["--vary", "channel.snr_db=0,20", "--vary", "protocol=robust,exact"]


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (7, 20), (200, 200)])
def test_the_interval_of_a_rate_is_wilsons(successes, trials):
    z = 1.959964
    centre = (successes + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    assert wilson(successes, trials) == pytest.approx((centre - half, centre + half), abs=1e-8)


def test_a_median_has_an_interval_from_six_values_on():
    assert median_interval([3, 1, 2, 5, 4]) == (3, None, None)
    assert median_interval([3, 1, 2, 5, 4, 6]) == (3.5, 1, 6)
    assert median_interval(range(1, 21)) == (10.5, 6, 15)


def test_the_interval_of_a_median_covers_it():
    draws = np.random.default_rng(1).exponential(size=(1000, 30)).tolist()
    assert 0.94 < np.mean([low < np.log(2) < high for _, low, high in map(median_interval, draws)]) < 0.98


def test_compare_counts_the_three_costs():
    done = cli("compare", write(rounds=20), "--trials", "3", "--json", "--workers", "1")
    rows = {row["protocol"]: row for row in json_lines(done.stdout)}
    assert list(rows) == ["asymptotic", "finite-time", "robust", "exact", "tdma", "async"]
    costs = {name: (row["slots"], row["frames"], row["samples"]) for name, row in rows.items()}
    k = rows["finite-time"]["agreed_at"]
    assert (costs["finite-time"], costs["exact"], costs["tdma"]) == (
        (2 * k, k, 16384 * k),
        (3, 3, 3 * 1024),
        (3, 3, 1536),
    )


@pytest.mark.usefixtures("draft")
def test_reproduce_writes_the_examples_and_the_comparison():
    cli("reproduce", "--networks", "5", "--out", "paper")
    examples, races = (
        pandas.read_csv("paper/examples.csv", index_col=0),
        pandas.read_csv("paper/tdma-ideal.csv"),
    )
    assert examples.agreed_at[["2", "3", "5"]].tolist() == [4, 7, 8] and examples.final_error["1"] == 0.125
    assert (races.nodes.min(), races.nodes.max()) == (3, 100) and (
        races.tdma_slots == races.nodes * races.hops
    ).all()
    assert len(list(Path("paper").glob("*.png"))) == len(list(Path("paper").glob("*.pdf"))) == 8


def sweep(out, trials, *flags):
    return ["sweep", write(rounds=10), *VARY, "--trials", trials, "--out", out, *flags]


def wait_for_rows(folder, rows, process):
    journal = Path(folder, "trials.csv")
    while process.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > rows):
        time.sleep(0.005)


def same_numbers(first, second):
    return all(
        Path(first, name).read_text() == Path(second, name).read_text()
        for name in ("trials.csv", "summary.csv")
    )


@pytest.mark.usefixtures("undrawn")
def test_a_killed_sweep_resumes_to_the_same_numbers_with_other_workers(processes, tmp_path):
    cli(*sweep("whole", 12, "--workers", 1))
    first = processes.start("otamax", *sweep("cut", 10**6, "--workers", 3))
    wait_for_rows("cut", 8, first)
    first.send_signal(signal.SIGKILL)
    first.wait()
    assert not survivors(processes_in(tmp_path), PATIENCE_S)
    assert "Resuming" in cli(*sweep("cut", 12, "--workers", 2)).stderr
    assert Path("cut/summary.csv").read_text() == Path("whole/summary.csv").read_text()
    trials = pandas.read_csv("whole/trials.csv")
    assert trials.groupby(["channel.snr_db", "protocol"]).size().tolist() == [12] * 4
    assert "other than this sweep" in cli(*sweep("whole", 12, "--seed", 2)).stderr


@pytest.mark.usefixtures("draft")
def test_a_sweep_can_vary_the_size_of_a_random_network():
    cli(
        "sweep",
        write(nodes=4, protocol="tdma"),
        "--vary",
        "nodes=3,30",
        "--trials",
        2,
        "--level",
        "ideal",
        "--out",
        "n",
        "--workers",
        1,
    )
    assert pandas.read_csv("n/summary.csv").frames.tolist() == [3, 30] and Path("n/sweep.png").exists()


def start_dask(processes, count):
    """A scheduler's address, and its workers."""
    address = free_address()
    quiet = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    scheduler = processes.start("distributed.cli.dask_scheduler", f"--host={address}", *quiet)
    read_until(scheduler.stderr, "Scheduler at")
    workers = [
        processes.start(
            "distributed.cli.dask_worker", address, "--host=127.0.0.1", "--no-nanny", "--nthreads=1", *quiet
        )
        for _ in range(count)
    ]
    assert all(read_until(worker.stderr, "Registered to") for worker in workers)
    return address, workers


@pytest.mark.usefixtures("undrawn")
def test_a_dask_worker_runs_each_sweeps_code_and_not_that_of_the_one_before(processes):
    address, _ = start_dask(processes, 1)
    update = "import gain; self.state = np.fmax(self.state, received.average * gain.GAIN)"
    rule = protocol_text(send="return self.state, self.state > {}", update=update)
    words = ["sweep", write(protocol="rule:P"), "--vary=rounds=3", "--trials=2", "--level=ideal", "--out=s"]
    successes = []
    for threshold, gain in ((25, 1), (25, 0), (99, 1), (25, 1)):
        Path("rule.py").write_text(rule.format(threshold))
        Path("gain.py").write_text(f"GAIN = {gain}")
        assert cli(*words, "--scheduler", address).returncode == 0
        successes += pandas.read_csv("s/summary.csv").success.tolist()
    assert successes == [1, 0, 0, 1]


@pytest.mark.usefixtures("undrawn")
def test_dask_gives_the_same_numbers_although_a_worker_is_killed(processes):
    address, workers = start_dask(processes, 2)
    run = processes.start("otamax", *sweep("dask", 25, "--scheduler", address))
    wait_for_rows("dask", 5, run)
    workers[0].kill()
    assert Path("dask/trials.csv").read_text().count("\n") < 100
    assert run.wait(PATIENCE_S) == 0, run.stderr.read()
    cli(*sweep("local", 25, "--workers", 1))
    assert same_numbers("dask", "local")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Without a guard the states end over, and with one short."""
    plan, out = scenario(rounds=12, frame={"samples": 4096}), tmp_path_factory.mktemp("sweep")
    return plan, otamax.sweep(
        plan, {"guard": [0, 6], "objective": ["max", "min"]}, trials=3, out=out, workers=1
    )


def test_the_signed_error_is_the_worst_nodes_state_less_the_target(swept):
    plan, found = swept
    trials = pandas.read_csv(found.path / "trials.csv")
    assert trials.signed_error.abs().tolist() == pytest.approx(trials.error.tolist())
    assert np.sign(trials.groupby(["guard", "objective"]).signed_error.mean()).tolist() == [1, -1, -1, 1]
    (short,) = otamax.simulate(plan.replace(guard=6))
    assert trials.signed_error[6] == pytest.approx((min(short.final.values()) - 27.6) / 20)


def test_the_summary_has_the_means_and_the_mean_squared_error(swept):
    trials, summary = (pandas.read_csv(swept[1].path / name) for name in ("trials.csv", "summary.csv"))
    means = trials.assign(squared=trials.error**2).groupby("point").mean(numeric_only=True)
    for column in ("error", "signed_error", "frames", "samples"):
        assert summary[f"{column}_mean"].tolist() == pytest.approx(means[column].tolist(), nan_ok=True)
    assert summary.error_mse.tolist() == pytest.approx(means.squared.tolist())


@pytest.mark.parametrize("measure", ["success", "error", "agreed_at", "slots", "frames", "samples"])
def test_each_measure_has_a_figure_one_column_wide_with_no_title(swept, measure):
    found = swept[1]
    assert b"/MediaBox [ 0 0 252 " in (found.path / f"sweep-{measure}.pdf").read_bytes()  # 3.5 in, in points
    assert (found.path / f"sweep-{measure}.png").exists()
    figure = Curves(found.summary, ["guard", "objective"]).one_column(measure)
    (axes,) = figure.axes
    curves = [text for text in figure.legends[0].texts if "agreed" not in text.get_text()]
    assert (figure.get_suptitle(), axes.get_title(), len(curves)) == ("", "", 2)
    drawn = [np.array(series.lines[0].get_ydata(), dtype=float) for series in axes.containers]
    wanted = np.array([row[measure] for row in found.summary], dtype=float)
    assert np.array_equal(np.transpose(drawn).ravel(), wanted, equal_nan=True)
