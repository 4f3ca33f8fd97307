"""The live page, the report and the terminal say what the run's JSON says."""

import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver.support.ui import Select

import otamax
from otamax.bench.run import Local
from otamax.cli import console
from otamax.engine.interfaces import SPECTRUM_ROUNDS
from otamax.views.live.server import live_page
from otamax.views.report.page import write_report
from sdr_node.protocols.registry import BUILT_IN
from tests.browsing import rows, set_width, shows, texts, until
from tests.support import (
    PATIENCE_S,
    VALUES,
    child,
    control,
    free_address,
    free_port,
    read_until,
    scenario,
    write,
)

pytestmark = pytest.mark.browser

RELAY = {
    "nodes": {name: {"value": x, "x": 10 * k, "y": 0} for k, (name, x) in enumerate(VALUES.items())},
    "topology": {"radius": 12},
}
READINGS = "time,node,value\n0,a,21.4\n0,b,27.6\n0.2,c,33\n0.4,c,18\n"


def look(browser, kind):
    """Every page is checked at a phone's width too."""
    for width in (390, 1100):
        set_width(browser, width)
        until(
            browser,
            lambda: browser.execute_script("return document.documentElement.scrollWidth <= innerWidth"),
        )


@contextmanager
def watched(browser, plan):
    said = []
    with live_page(plan, 0, said.append) as view:
        browser.get(said[0].split()[-1])
        shows(browser, "#title", "nodes")
        yield view
    shows(browser, "#status", "The run is over")
    look(browser, "live")


def run_watched(browser, plan, trials=1, actions=None, radios=None):
    """Returns the run's JSON, and its record."""
    with watched(browser, plan) as view, suppress(otamax.BenchError):
        control(plan, Local(radios), trials, actions, [view])
    (folder,) = Path("runs").iterdir()
    return json_of(folder), otamax.load_record(folder)


def json_of(folder):
    return [json.loads(line) for line in Path(folder, "results.jsonl").read_text("utf-8").splitlines()]


def open_report(browser, record):
    browser.get(write_report(record).resolve().as_uri())
    look(browser, "report")


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text)]


def check_against(browser, result, given):
    """Either page. Returns its words on the trial."""
    cells = {name: rest for name, *rest in rows(browser, "#nodes tr:has(td)")}
    assert list(cells) == list(given)
    for name, state in result["final"].items():
        assert numbers(cells[name][0]) == list(np.ravel(given[name] or []))
        assert numbers(cells[name][1]) == pytest.approx(
            np.ravel(state), rel=1e-5, abs=result["tolerance"] / 50
        )
        error = np.abs(np.subtract(state, result["true_max"])).max()
        assert abs(float(cells[name][2])) == pytest.approx(error, rel=0.01)
    for loss in result["lost"]:
        assert cells[loss["node"]][1] == f"lost in round {loss['round']}"
    figures = dict(rows(browser, "#figures div"))
    if result["error"] is not None:
        assert numbers(figures["Target"]) == list(np.ravel(result["true_max"]))
        assert float(figures["Worst error"]) == pytest.approx(result["error"], rel=0.01)
        assert float(figures["Tolerance"]) == pytest.approx(result["tolerance"], rel=0.01)
        assert figures["Agreed from round"] == str(result["agreed_at"]).replace("None", "never")
        assert numbers(figures["Frames"])[0] == result["frames"]
    assert texts(browser, "#warnings li") == result["warnings"]
    assert texts(browser, "#verdict")[0].startswith(f"{result['status']}: ")
    return texts(browser, "#findings p, #verdict"), [row[:3] for row in cells.values()]


def check_both(browser, result, record, given=VALUES):
    live = check_against(browser, result, given)
    open_report(browser, record)
    assert check_against(browser, result, given) == live
    return live


def axes_of(browser, canvas):
    return json.loads(browser.execute_script(f"return document.getElementById('{canvas}').dataset.axes"))


def picture(browser, canvas):
    return browser.execute_script(f"return document.getElementById('{canvas}').toDataURL()")


@pytest.mark.parametrize("protocol", BUILT_IN)
def test_for_each_protocol_both_pages_and_the_terminal_have_the_numbers_of_the_json(
    browser, protocol, capsys
):
    (result,), record = run_watched(browser, scenario(protocol=protocol, rounds=12))
    words, cells = check_both(browser, result, record)
    console.show_result(record.results[0], True, VALUES)
    printed = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert set(words) | {" ".join([name, *row]) for name, row in zip(VALUES, cells, strict=True)} <= set(
        printed
    )
    assert browser.get_log("browser") == []


@pytest.mark.pluto
def test_on_virtual_plutos_a_fine_maximum_has_the_grids_digits_and_its_winner(browser):
    given = {"a-name-that-is-far-too-long-for-any-legend-or-map": 101325.48, "b": 101290.01, "c": 99000.5}
    plan = scenario(given, protocol="async", range=[9e4, 1.1e5], resolution=0.01, winner=True, rounds=12)
    (result,), record = run_watched(browser, plan, radios="virtual-pluto")
    assert "now 101325.48." in texts(browser, "#plot-note")[0]
    words, cells = check_both(browser, result, record, given)
    assert [row[1] for row in cells] == ["101325.48"] * 3 and f"have it: {next(iter(given))}" in words[-1]
    for figure in record.figures().values():
        figure.draw_without_rendering()
        assert figure.axes[0].get_position().width > 0.55


def test_vectors_show_every_element_and_any_one_is_drawn(browser):
    given = {"a": [21.4, 30, 16], "b": [27.6, 17, 15], "c": [19.2, 22, 34]}
    plan = scenario(given, protocol="exact", resolution=0.1, winner=True, objective=["max", "min", "max"])
    (result,), record = run_watched(browser, plan)
    Select(browser.find_element("id", "element")).select_by_index(1)
    assert "now 17." in texts(browser, "#plot-note")[0] and 30 < axes_of(browser, "plot")["ys"][1] < 31
    words, _ = check_both(browser, result, record, given)
    assert "Element 2: Winner, as the nodes have it: c" in words


def test_the_target_steps_with_the_readings_and_a_node_may_have_none(browser):
    Path("readings.csv").write_text(READINGS)
    plan = scenario(
        list(VALUES), protocol="follow", values="readings.csv", resolution=1, rounds=60, round_s=0.01
    )
    with watched(browser, plan) as view:
        (result,) = control(plan, Local(), 1, None, [view])
    record, history = otamax.load_record(result.record), view.snapshot()["history"]
    _, cells = check_both(browser, *json_of(result.record), record, VALUES | {"c": None})
    targets = [27.6] * 21 + [33] * 20 + [27.6] * 20
    assert np.ravel(history["targets"]).tolist() == targets
    assert record.figures()["states"].axes[0].lines[-1].get_ydata().tolist() == targets
    assert [row[0] for row in cells] == ["21.4", "27.6", "no reading"]


def test_a_failed_trial_between_two_good_ones_is_listed_and_the_report_leads_to_each(browser):
    actions = {(1, 2): lambda: child("--name=b").kill()}
    results, record = run_watched(browser, scenario({"a": 20, "b": 30}, rounds=6), 3, actions)
    assert [result["status"] for result in results] == ["agreed", "failed", "agreed"]
    listed = texts(browser, "#trials li > span")[::-1]
    assert [text.split(": ")[:2] for text in listed] == [
        [f"trial {result['trial']}", result["status"]] for result in results
    ]
    assert results[1]["bench_error"] in listed[1] and "2 agreed, 1 failed" in texts(browser, "#tally.bad")[0]
    open_report(browser, record)
    assert texts(browser, "#trials li > span") == listed and texts(browser, "h1 span:not(.agreed)")
    assert texts(browser, "#answers figcaption")
    for number in (1, 2, 0):
        browser.find_element("link text", f"trial {number}").click()
        check_against(browser, results[number], {"a": 20, "b": 30})


@pytest.mark.parametrize("moving", [False, True])
def test_a_lost_relay_partitions_the_network(browser, moving):
    Path("paths.csv").write_text("time,node,x,y\n0,c,20,0\n1,c,20,5\n")
    motion = {"motion": "paths.csv"} if moving else {}
    plan = scenario(**RELAY | motion, protocol="robust", rounds=10, round_s=0.05)
    with watched(browser, plan) as view:
        (result,) = control(plan, Local(), 1, {(0, 4): lambda: child("--name=b").kill()}, [view])
    record, partition = (
        otamax.load_record(result.record),
        ["The network is partitioned into 2 parts: {a}, {c}."],
    )
    assert texts(browser, "#partition") == partition
    if moving:
        drawn = axes_of(browser, "map")
        assert np.ptp(drawn["xs"]) / drawn["width"] == pytest.approx(np.ptp(drawn["ys"]) / drawn["height"])
        assert view.snapshot()["map"]["links"] == [] and "2 parts" in texts(browser, "#map-note")[0]
    check_both(browser, *json_of(result.record), record)
    figures = record.figures()
    assert (
        texts(browser, "#partition") == partition
        and not figures["network"].axes[0].collections[1].get_segments()
    )
    if moving:
        times_s, parts = figures["splits"].axes[0].lines[0].get_data()
        assert times_s[list(parts).index(2)] == pytest.approx(4 * 0.05) and parts[-1] == 2
        assert "No round found" not in texts(browser, "#splits figcaption")[0]


def test_of_two_nodes_the_one_that_is_killed_is_shown_as_lost(browser):
    given, actions = {"a": 20, "b": 30}, {(0, 3): lambda: child("--name=b").kill()}
    (result,), record = run_watched(browser, scenario(given, rounds=9), actions=actions)
    assert rows(browser, "#nodes tr")[1][2::3] == ["lost in round 4", ""]
    words, _ = check_both(browser, result, record, given)
    assert words == [f"failed: {result['bench_error']}"]


@pytest.mark.parametrize("protocol", ["finite-time", "async"])
def test_in_half_duplex_each_receivers_spectrum_has_a_signal_also_once_the_server_is_gone(browser, protocol):
    _, record = run_watched(browser, scenario(protocol=protocol, rounds=20, radio={"duplex": "half"}))
    heard, pictures = record.array("heard"), set()

    def check(note):
        name, round_ = re.match(r"What (\w) captured in round (\d+) of trial 0\.", note).groups()
        has_heard = heard[:, record.names.index(name)] == 1  # free steps follow the clock, and may all miss
        assert (
            has_heard[int(round_)] or not has_heard[: SPECTRUM_ROUNDS + 1].any()
        ) and "self-interference" not in note
        return name

    for name in VALUES:
        Select(browser.find_element("id", "receiver")).select_by_visible_text(name)
        assert check(texts(browser, "#spectrum-note")[0]) == name
        pictures.add(picture(browser, "spectrum"))
    assert len(pictures) == 3
    open_report(browser, record)
    check(texts(browser, "#spectrum figcaption")[0])


def test_after_700_rounds_the_plot_has_the_rise_and_the_tolerance(browser):
    (result,), _ = run_watched(browser, scenario(rounds=700, frame={"samples": 4096}))
    drawn = axes_of(browser, "plot")
    assert drawn["xs"] == [0, 700] and drawn["ys"][0] < 19.2 and drawn["ys"][1] > 27.6 + result["tolerance"]


def test_a_node_that_has_gone_out_of_range_says_when_it_last_heard_someone(browser):
    Path("paths.csv").write_text("time,node,x,y\n0,c,20,0\n0.05,c,20,0\n0.055,c,500,0\n")
    plan = scenario(**RELAY, protocol="asymptotic", rounds=30, round_s=0.01, motion="paths.csv")
    _, record = run_watched(browser, plan)
    last = np.flatnonzero(record.array("heard")[:, 2] == 1)[-1]
    health = [row[5] for row in rows(browser, "#nodes tr")]
    assert last <= 6 and health[2] == f"last heard someone in round {last}" and "SNR" in health[0]
    open_report(browser, record)
    assert rows(browser, "#nodes tr")[3][5] == f"round {last}"


def test_at_a_phones_width_text_is_legible_and_a_figure_opens_whole(browser):
    _, record = run_watched(browser, scenario(rounds=3))
    set_width(browser, 390)
    until(browser, lambda: axes_of(browser, "plot")["width"] < 390)  # so its font is not scaled down
    open_report(browser, record)
    set_width(browser, 390)
    widths = "return [...document.images].map(i => i.naturalWidth / i.clientWidth)"
    until(browser, lambda: max(browser.execute_script(widths)) < 1.6)  # 10 points have 18 pixels in the file
    browser.find_element("css selector", "#states img").click()
    assert browser.execute_script("return document.images[0].naturalWidth") > 1000


def start_slowly(processes, browser):
    words = ["run", write(rounds=10_000, round_s=0.05), "--live-port", str(free_port()), "--out=run"]
    run = processes.start("otamax", *words)
    browser.get(read_until(run.stderr, "Live page:").split()[-1])
    shows(browser, "#status", "running")
    return run


@pytest.mark.cold
def test_after_ctrl_c_the_page_says_so(processes, browser):
    start_slowly(processes, browser).send_signal(signal.SIGINT)
    shows(browser, "#status", "unfinished. The run was interrupted.")
    live = texts(browser, "#verdict")
    open_report(browser, otamax.load_record("run"))
    assert texts(browser, "#verdict") == live and live[0].startswith("unfinished")


def test_when_the_channel_dies_the_page_has_the_reason(browser):
    plan, said = scenario(rounds=9), []
    with pytest.raises(otamax.BenchError) as caught, live_page(plan, 0, said.append) as view:
        browser.get(said[0].split()[-1])
        shows(browser, "#title", "nodes")
        control(plan, Local(), 1, {(0, 3): lambda: child("channel_sim").kill()}, [view])
    shows(browser, "#status", f"failed. The run has stopped: {caught.value}")
    assert texts(browser, "#verdict") == [f"failed: {caught.value}"]


def test_after_lost_polls_the_page_goes_on(browser):
    with watched(browser, plan := scenario(rounds=3)) as view:
        browser.set_network_conditions(offline=True, latency=0, throughput=1e9)
        shows(browser, "#status", "keeps trying")
        control(plan, Local(), 2, None, [view])
        browser.delete_network_conditions()
        shows(browser, "#tally", "2 agreed")
    assert len(texts(browser, "#trials li")) == 2


@pytest.mark.cold
def test_both_pages_list_the_questions_of_robots(processes, browser):
    path, address = write(nodes=list(VALUES), protocol="exact", resolution=0.1), free_address()
    uris = processes.channel(path)
    words = ["controller", path, "--serve", f"--bind={address}", "--out=run", "--live", "--trials=3"]
    controller = processes.start("otamax", *words)
    browser.get(read_until(controller.stderr, "Live page:").split()[-1])

    def robot(name):
        with otamax.join(path, name=name, radio=uris[name], controller=address) as node:
            for number in (0, 1, 7):
                assert node.ask(VALUES[name] - number / 2, number=number, timeout_s=PATIENCE_S).proved

    with ThreadPoolExecutor() as pool:
        list(pool.map(robot, VALUES))
    shows(browser, "#status", "The run is over")
    look(browser, "live")
    printed = controller.stdout.read().splitlines()
    assert texts(browser, "#trials li > span")[::-1] == printed and printed[2].startswith(
        "question 7: proved"
    )
    assert "24.1" in printed[2] and json_of("run")[2]["true_max"] == 24.1
    open_report(browser, otamax.load_record("run"))
    assert texts(browser, "#trials li > span") == printed
