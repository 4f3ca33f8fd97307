"""What the pages say of a team's questions, against what its robots were told."""

import csv
import json
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import otamax
from otamax.record.team_logs import read_runs
from otamax.views.report.team import write_team_report
from tests.browsing import rows, shows, texts
from tests.support import PATIENCE_S, cli, free_address, free_port, read_until, scenario, write

NAMES = ["a", "<b>x</b>", "=c"]
KEYS = {"protocol": "async", "proof": True, "winner": True, "resolution": 1}


def expected_line(answer):
    """How a page puts the question of a robot's `Answer`."""
    if answer.proved:
        return f"question {answer.number}: proved: {answer.value:g}, among {', '.join(answer.members)}"
    return f"question {answer.number}: unproved: {answer.reason}"


@pytest.mark.browser
@pytest.mark.cold
@pytest.mark.parametrize("quorum", [None, "majority"])
def test_both_pages_say_what_each_robot_was_told(browser, processes, quorum):
    path, address, port = write(nodes=NAMES, timeout_s=60, **KEYS), free_address(), free_port()
    uris = processes.channel(path)
    controller = processes.start(
        "otamax", "controller", path, "--serve", f"--bind={address}", "--out=run", f"--live-port={port}"
    )
    read_until(controller.stderr, "Recording")
    browser.get(f"http://127.0.0.1:{port}/")
    with ExitStack() as stack:
        joining = {"controller": address, "quorum": quorum, "out": "logs"}
        nodes = [
            stack.enter_context(otamax.join(path, name=name, radio=uris[name], **joining)) for name in NAMES
        ]

        def ask(terms_of_each):
            futures = [
                node.submit(20 + n, **terms)
                for n, (node, terms) in enumerate(zip(nodes, terms_of_each, strict=False))
            ]
            return [future.result() for future in futures]

        questions = [ask([{}] * 3), ask([{}, {}, {"objective": "min"}]), ask([{"timeout_s": 8}] * 2)]
        shows(browser, "#trials", "question 2")
    assert [[answer.proved for answer in one] for one in questions] == [
        [True] * 3,
        [bool(quorum)] * 2 + [False],
        [bool(quorum)] * 2,
    ]
    lines = [expected_line(answers[0]) for answers in questions]
    assert all(expected_line(answers[1]) == line for answers, line in zip(questions, lines, strict=True))
    assert texts(browser, "#trials li > span") == lines[::-1] and not texts(browser, "b")
    assert len(texts(browser, "#trials .bad")) == (0 if quorum else 2)
    controller.terminate()
    controller.wait(PATIENCE_S)

    browser.get(Path(cli("report", "run").stdout.strip()).resolve().as_uri())
    assert texts(browser, "#trials li > span") == lines and bool(texts(browser, "h1 .agreed")) == bool(quorum)
    browser.get(Path(cli("report", "logs").stdout.strip()).resolve().as_uri())
    for answers in questions:
        shown = [row[6:] for row in rows(browser, f"#question-{answers[0].number} tr")[1:]]
        told = [
            [f"{one.value:g}", "yes" if one.proved else "no", ", ".join(one.members), one.reason or ""]
            for one in answers
        ]
        assert shown == told
    assert not texts(browser, "b") and browser.get_log("browser") == []


def keep_asking(node):
    while True:
        node.move(node.now_s(), NAMES.index(node.name))
        node.ask(20 + NAMES.index(node.name), timeout_s=4)
        node.sleep(0.5)


@pytest.fixture
def run():
    """The third robot is off for a while, and the team has no quorum."""
    plan = scenario(NAMES, **KEYS)
    return otamax.simulate_team(
        plan, keep_asking, level="ideal", outages={"=c": [(1, 6)]}, seconds=12, out="logs"
    )


@pytest.mark.usefixtures("draft")
def test_the_merged_records_have_every_answer_of_every_life(run):
    page = write_team_report(read_runs([Path("logs")]), Path("report"))
    with (page.parent / "answers.csv").open() as file:
        table = [row for row in csv.DictReader(file) if row["proved"]]
    for name, answers in run.answers.items():
        own = [row for row in table if row["name"].removeprefix("'") == name]
        told = [one for one in answers if "asked this question before" not in (one.reason or "")]
        assert [
            (int(r["question"]), r["proved"] == "1", int(r["steps"]), json.loads(r["members"])) for r in own
        ] == [(one.number, one.proved, one.steps, one.members) for one in told]
    assert all(
        float(row["asked_s"]) <= float(row["knew_s"]) <= float(row["answered_s"])
        for row in table
        if row["knew_s"]
    )
    assert "unproved: Not heard in time: =c." in page.read_text() and (page.parent / "paths.png").exists()


def test_a_transmitter_counts_as_on_only_while_its_robot_is(run):
    (record,) = read_runs([Path("logs")])
    spans = [span for life in record.lives if life.head.name == "=c" for span in life.on_air_s()]
    assert (
        spans[0] == (0, 1)
        and all(6 <= since_s < until_s <= 12 for since_s, until_s in spans[1:])
        and spans[1:]
    )


def test_a_clock_that_is_far_off_is_put_right(run):
    def times_s():
        return [
            part.asked.time_s for parts in read_runs([Path("logs")])[0].questions.values() for part in parts
        ]

    before, (log,) = times_s(), Path("logs").glob("001-*")
    log.write_text(
        re.sub(r'"time_s": ([\d.]+)', lambda found: f'"time_s": {float(found[1]) + 3600}', log.read_text())
    )
    assert np.diff(times_s()) == pytest.approx(np.diff(before), abs=0.5)


@pytest.mark.usefixtures("draft")
def test_runs_with_other_nonces_get_pages_of_their_own_and_copies_are_refused(run):
    (log,) = Path("logs").glob("000-*")
    Path("logs/copy.robot.jsonl").write_text(log.read_text())
    assert "copies, or of two runs" in cli("report", "logs").stderr
    Path("logs/copy.robot.jsonl").write_text(re.sub(r'"run": "\w+"', '"run": "other"', log.read_text())[:-20])
    assert cli("report", "logs").returncode == 0 and Path("logs/report/run-1/report.html").exists()


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ('"format": 1', '"format": 2', "needs a newer otamax"),
        ('"time_s": 0.0', '"time_s": "x"', ":2: this line is damaged"),
    ],
)
def test_a_damaged_record_is_named(run, old, new, says):
    (log,) = Path("logs").glob("000-*")
    log.write_text(log.read_text().replace(old, new, 1))
    with pytest.raises(otamax.InputError, match=says):
        read_runs([Path("logs")])


def test_parts_under_a_majority_that_prove_different_values_show_as_split():
    plan = scenario(list("abcd"), topology={"edges": [["a", "b"], ["c", "d"]]}, **KEYS)
    otamax.simulate_team(
        plan, lambda node: node.ask(ord(node.name) - 80), level="ideal", quorum=2, out="logs"
    )
    assert (
        "split: parts of the team proved different values"
        in write_team_report(read_runs([Path("logs")]), Path("r")).read_text()
    )
