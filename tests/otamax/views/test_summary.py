"""The rules of what is said of a run, which need no browser."""

import logging
import os
import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.api import bench_results
from otamax.bench import session
from otamax.bench.run import Local, Remote
from otamax.views.live import history
from otamax.views.live.view import LiveView
from otamax.views.report import page
from otamax.views.report.answers import answers_figure
from otamax.views.report.trial import trials_of
from otamax.views.summary.hearing import FRESH_ROUNDS, link_health
from otamax.views.summary.numbers import digits_for, shown
from tests.otamax.views.test_figures import RARE, font_with, installed_fonts  # noqa: F401
from tests.support import PATIENCE_S, VALUES, control, free_address, scenario, write


def test_any_point_of_any_decimal_grid_is_shown_whole():
    rng = np.random.default_rng(0)
    for decimals, size, tolerance in zip(
        rng.integers(0, 5, 300), 10 ** rng.uniform(0, 6, 300), rng.random(300), strict=True
    ):
        value = round(float(size), decimals)
        assert float(shown(value, digits_for(value, tolerance * size, False))) == value


@pytest.mark.parametrize(
    ("quiet_rounds", "senders", "snr", "is_bad"),
    [
        (FRESH_ROUNDS - 1, [False, True], "SNR 22 dB, ", False),
        (FRESH_ROUNDS, [False, True], "", True),
        (FRESH_ROUNDS, [True, True], "", False),
        (FRESH_ROUNDS, [False, False], "", False),
    ],
)
def test_an_old_snr_is_not_shown_and_silence_is_bad_only_if_there_was_something_to_hear(
    quiet_rounds, senders, snr, is_bad
):
    heard = np.array([[True, False]] + [[False, False]] * quiet_rounds)
    sent = np.array([[False, True]] + [senders] * quiet_rounds)
    health, _ = link_health(np.array([7, 0]), heard, 22.0 * heard, 0 * heard, sent)
    assert health == (f"{snr}last heard someone in round 7", is_bad)


@pytest.mark.parametrize("nodes", [2, 200])
def test_the_history_of_any_length_is_bounded_and_keeps_the_first_and_the_latest_round(nodes):
    kept = history.History()
    for round_ in range(5003):
        kept.add(round_, np.full(nodes, round_), -round_)
    found = kept.as_json()
    assert list(found["rounds"]) == [*range(0, 5002, found["every"]), 5002]
    assert np.size(found["states"]) <= history.MOST_NUMBERS and len(found["rounds"]) <= history.MOST_ROWS
    assert (
        [row[0][0] for row in found["states"]]
        == [-row[0] for row in found["targets"]]
        == list(found["rounds"])
    )


def test_a_watched_simulation_keeps_to_round_s_and_has_the_same_result(monkeypatch):
    now_s = [100.0]

    def sleep(_, seconds):
        now_s[0] += seconds

    monkeypatch.setattr(session, "_real_time_s", lambda: now_s[0])
    monkeypatch.setattr(session.BenchSession, "_sleep", sleep)
    plan = scenario(rounds=5, round_s=3)
    (unwatched,) = control(plan, Local())
    assert now_s == [100]
    (watched,) = control(plan, Local(), listeners=[LiveView(plan)])
    assert now_s == [100 + 4 * 3] and watched.final == unwatched.final


def test_the_report_has_the_values_as_given():
    otamax.simulate(scenario(protocol="robust", resolution=1, rounds=3), level="ideal", out="run")
    rows = [trials_of(otamax.load_record("run"))[0].standings.row(name) for name in VALUES]
    assert [(row.initial, row.state) for row in rows] == [("21.4", "28"), ("27.6", "28"), ("19.2", "28")]


@pytest.mark.usefixtures("draft")
def test_of_many_trials_those_that_fell_short_get_pages_first(monkeypatch):
    monkeypatch.setattr(page, "MOST_FURTHER_PAGES", 1)
    with otamax.connect(scenario(protocol="exact", resolution=1), level="ideal", out="run") as network:
        for top in (30, 28, 26):
            network.ask([top, 16, 17])
            network.wait(10)
        network.start([[20, 21], [22, 19], [15, 15]]).result()
    record = otamax.load_record("run")
    written = page.write_report(record)
    assert [folder.name for folder in written.parent.glob("trial-*")] == ["trial-3"]
    assert re.findall(r"--trial (\d)", written.read_text("utf-8")) == ["1", "2"]
    axes = answers_figure(list(trials_of(record).values())).axes[0]
    targets, medians, *_, crosses = (line.get_data() for line in axes.lines)
    assert targets[0] == pytest.approx([0, 10, 20, 30], abs=0.2) and list(targets[1]) == [30, 28, 26, 22]
    assert list(medians[1]) == [30, 28, 26, 20] and list(crosses[0]) == [targets[0][3]]


@pytest.mark.usefixtures("draft")
def test_a_font_of_another_weight_is_taken_in_silence(installed_fonts, caplog):  # noqa: F811
    installed_fonts.addfont(font_with(RARE, weight=300))
    otamax.simulate(scenario({"a": 20, RARE: 30}), level="ideal", out="run")
    with caplog.at_level(logging.WARNING):
        page.write_report(otamax.load_record("run"))
    assert caplog.messages == []


def last_on_each_line(text):
    """What a terminal shows once a spinner has erased its lines."""
    lines = (re.split(r"\x1b\[2K", line)[-1] for line in text.split("\n"))
    return [re.sub(r"\x1b\[[\d;?]*[a-zA-Z]|\r", "", line) for line in lines]


@pytest.mark.cold
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_at_a_terminal_a_result_has_its_line_to_itself_and_the_spinner_counts_alike(processes, flags):
    screen, terminal = os.openpty()
    streams = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    run = processes.start("otamax", "run", write(rounds=5), "--trials=3", *flags, **streams)
    os.close(terminal)
    printed = b""
    with open(screen, "rb", buffering=0) as output, pytest.raises(OSError):  # once the run has closed it
        while True:
            printed += output.read(1 << 16)
    assert run.wait(PATIENCE_S) == 0
    results = [line for line in last_on_each_line(printed.decode()) if re.search('agreed[:"]', line)]
    assert [line[:8] for line in results] == ['{"protoc' if flags else f"trial {k}:" for k in range(3)]
    assert set(re.findall(r"trial (\d) \(", printed.decode())) == {"0", "1", "2"}


@pytest.mark.usefixtures("draft")
def test_a_run_in_which_no_trial_began_still_has_a_report():
    otamax.connect(scenario(), level="ideal", out="empty").close()
    assert "unfinished: the run stopped" in page.write_report(otamax.load_record("empty")).read_text("utf-8")
    view = LiveView(plan := scenario())
    with pytest.raises(otamax.BenchError) as caught:
        list(
            bench_results(
                plan, Remote(free_address(), wait_s=0.1), 1, False, Path("vain"), False, print, [view]
            )
        )
    assert view.snapshot()["outcome"]["verdict"] == f"failed: {caught.value}"
    assert f"failed: {caught.value}" in unescape(
        page.write_report(otamax.load_record("vain")).read_text("utf-8")
    )
