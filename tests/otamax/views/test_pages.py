"""The report and the live page, in a real browser."""

import http.client
import json
import os
import shutil
import socket
import urllib.request
from pathlib import Path

import psutil
import pytest

import otamax
from otamax.bench.run import Local
from otamax.views.live.server import live_page
from otamax.views.report.page import write_report
from tests.browsing import shows, texts, until
from tests.support import PATIENCE_S, child, control, read_until, scenario, write

AWKWARD = {"<b>x</b>": 20, "=1+1": 27.6, "../x": 22, "$_$</script>": 18}
FIGURES = ["states", "authorisation", "error", "network", "spectrum"]


@pytest.mark.browser
@pytest.mark.parametrize("nodes", [AWKWARD, 100], ids=["4", "100"])
def test_the_report_stands_alone_and_shows_names_as_text(browser, nodes):
    plan = scenario(nodes, rounds=5, radio={"rx_gain_db": 70})
    otamax.simulate(plan, out="run")
    page = write_report(otamax.load_record("run"))
    assert all(
        (page.parent / f"{stem}.{kind}").stat().st_size > 5000 for stem in FIGURES for kind in ("png", "pdf")
    )
    browser.get(Path(shutil.copy(page, "alone.html")).resolve().as_uri())
    assert browser.execute_script("return [...document.images].map(i => i.naturalWidth > 500)") == [True] * 5
    assert texts(browser, "#nodes td:first-child") == plan.names and not texts(browser, "b, script")
    assert "clipped" in " ".join(texts(browser, "#warnings li")) and "Simulated" in texts(browser, "p")[0]
    assert browser.get_log("browser") == []


@pytest.mark.browser
def test_the_live_page_follows_the_rounds_and_a_dropped_node(browser):
    tone = {"kind": "tone", "power_db": -5, "offset_hz": 2e5}
    plan, said = scenario(AWKWARD, rounds=12, channel={"interference": [tone]}), []

    with live_page(plan, 0, said.append) as view:
        browser.get(said[0].split()[-1])
        shows(browser, "#title", "finite-time, 4 nodes")
        (result,) = control(plan, Local(), 1, {(0, 6): lambda: child("--name=../x").kill()}, [view])
        shows(browser, "#status", "round 12: agreed")
    shows(browser, "#status", "The run is over")
    shows(browser, "#spectrum-note", "groups dropped as interference")
    assert texts(browser, "#dropped") == ["../x: lost in round 7"] and not texts(browser, "b")
    assert (
        texts(browser, "#nodes td:first-child") == list(AWKWARD) and texts(browser, "#nodes td")[8] == "27.6"
    )
    assert "SNR" in texts(browser, "#nodes td")[5]
    sent = otamax.load_record(result.record).array("y")[1:, 1].sum()
    assert len(texts(browser, "#nodes tr:nth-child(2) .on")) == sent > 6
    assert browser.get_log("browser") == []


@pytest.mark.browser
def test_the_live_page_shows_the_nodes_moving(browser):
    motion = {"model": "random-waypoint", "area_m": [90, 60], "speed_m_s": 9}
    plan, said, maps = scenario(rounds=8, motion=motion, topology={"radius": 1}, round_s=0.5), [], []

    def look_at(time_s):
        note = f"At {time_s} s. The network is partitioned into 3 parts."
        until(browser, lambda: texts(browser, "#map-note") == [note])
        maps.append(browser.execute_script("return document.getElementById('map').toDataURL()"))

    with live_page(plan, 0, said.append) as view:
        browser.get(said[0].split()[-1])
        plan = plan.replace(timeout_s=PATIENCE_S)
        control(plan, Local(), 1, {(0, 2): lambda: look_at(0.5)}, [view])
        look_at(3.5)
    assert maps[0] != maps[1] and browser.get_log("browser") == []


# Notes each key that the page's scripts get from /state, and each that they read.
NOTING_KEYS = """
window.keys = { got: new Set(), read: new Set() };
const noting = (value, path) => {
  if (Array.isArray(value)) return value.map((entry) => noting(entry, path));
  if (value === null || typeof value !== "object") return value;
  const inner = {};
  for (const key of Object.keys(value)) {
    const place = `${path}.${key}`.replace(".spectra", ".spectrum");
    const entry = noting(value[key], place);
    keys.got.add(place);
    Object.defineProperty(inner, key, { get: () => (keys.read.add(place), entry) });
  }
  return inner;
};
Response.prototype.json = async function () { return noting(JSON.parse(await this.text()), "state"); };
"""


@pytest.mark.browser
def test_the_live_page_reads_every_key_of_its_state(browser):
    motion = {"model": "random-waypoint", "area_m": [9, 6], "speed_m_s": 9}
    plan, said = scenario(rounds=3, motion=motion, topology={"radius": 20}), []
    script = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": NOTING_KEYS})
    try:
        with live_page(plan, 0, said.append) as view:
            browser.get(said[0].split()[-1])
            shows(browser, "#title", "nodes")
            control(plan, Local(), 2, None, [view])
        shows(browser, "#status", "The run is over")
    finally:
        browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)
    got, read = browser.execute_script("return [[...keys.got], [...keys.read]]")
    assert "state.map.links" in got and set(got) == set(read)


def test_a_stalled_browser_holds_up_no_round_and_other_sites_are_refused(processes):
    run = processes.start("otamax", "run", write(rounds=20), "--live", "--json")
    port = int(read_until(run.stderr, "Live page: http://127.0.0.1:").rstrip("/\n").rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(b"GET /state HTTP/1.1\r\n")
        visitor = http.client.HTTPConnection("127.0.0.1", port)
        visitor.request("GET", "/state", headers={"Host": "elsewhere.invalid"})
        assert visitor.getresponse().status == 403
        assert run.wait(PATIENCE_S) == 0


def at_a_terminal(processes, is_separate_job):
    """Returns the run, the terminal's keyboard, and the page's port."""
    keyboard, terminal = os.openpty()
    streams = {"stdin": terminal, "stdout": terminal, "start_new_session": is_separate_job}
    run = processes.start("otamax", "run", write(), "--protocol=exact", "--live", "--json", **streams)
    os.close(terminal)
    return run, keyboard, int(read_until(run.stderr, "Live page:").rstrip("/\n").rpartition(":")[2])


@pytest.mark.parametrize(
    ("is_separate_job", "promise"), [(True, "stays up until you"), (False, "stays up for 60 s")]
)
@pytest.mark.cold
def test_at_a_terminal_the_page_outlasts_the_run_until_enter(processes, is_separate_job, promise):
    run, keyboard, port = at_a_terminal(processes, is_separate_job)
    assert promise in read_until(run.stderr, "The run is over")
    assert not psutil.Process(run.pid).children()
    for _ in range(3):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/state") as answer:
            assert json.load(answer)["over"]
    assert run.poll() is None
    os.write(keyboard, b"\n")
    assert run.wait(PATIENCE_S) == 0
    os.close(keyboard)
