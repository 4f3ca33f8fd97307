"""`load_sweep` opens a sweep of any format, finished or not, and leaves it as it is."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import otamax
from tests.support import ROOT, cli, protocol_text, scenario, write

STORED = {
    "sweep-1": "0.1.0",
    "sweep-1-of-0.2": "0.2.0",
    "sweep-2": "0.3.0",
    "sweep-3": "0.4.0",
    "sweep-4": "0.5.0",
}


def copy_of(name):
    return Path(shutil.copytree(ROOT / "tests/data" / name, "old"))


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


def keep_lines(path, count, and_letters=0):
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:count]) + "".join(lines[count:])[:and_letters])


@pytest.mark.parametrize(("name", "release"), STORED.items())
def test_a_sweep_of_each_format_opens_whole_and_is_not_changed(name, release):
    before = snapshot(folder := copy_of(name))
    found = otamax.load_sweep("old")
    for rows, file in ((found.trials, "trials.csv"), (found.summary, "summary.csv")):
        stored = csv.DictReader((folder / file).read_text().splitlines())
        for row, cells in zip(rows, stored, strict=True):
            assert {column: "" if row[column] is None else str(row[column]) for column in cells} == cells
    assert (found.release, found.level, found.warnings) == (release, "iq", [])
    assert (found.settings["rounds"], found.vary) == (6, {"channel.snr_db": ["10", "20"]})
    assert (found.summary[1]["air_time_s"] is None) == (name != "sweep-4")
    assert found.summary[1]["frames_mean"] == found.summary[1]["frames"]  # of two trials
    drawn = found.figure.axes[1].containers[0].lines[0].get_ydata()
    assert list(drawn) == [row["error"] for row in found.summary]
    assert snapshot(folder) == before


@pytest.mark.parametrize("name", STORED)
def test_the_command_leaves_an_earlier_sweep_as_it_is_and_says_how_to_open_it(name):
    before = snapshot(folder := copy_of(name))
    done = cli("sweep", "old/scenario.yaml", "--vary=channel.snr_db=10,20", "--out=old", "--resume")
    assert done.returncode == 2 and "otamax.load_sweep('old')" in done.stderr
    assert snapshot(folder) == before


@pytest.mark.usefixtures("undrawn")
def test_it_gives_what_the_sweep_returned():
    vary = {"channel.snr_db": ["-3 dB", -4], "range": [[15, 35]], "protocol": ["exact", "'tdma'"]}
    swept = otamax.sweep(scenario(), vary, trials=6, level="ideal", workers=1)
    found = otamax.load_sweep(swept.path)
    for attribute in ("trials", "summary", "settings", "vary", "level", "release"):
        assert getattr(found, attribute) == getattr(swept, attribute)
    assert list(found.summary[0]) == list(swept.summary[0])


@pytest.mark.usefixtures("undrawn")
def test_it_imports_no_code_and_needs_no_setting_that_still_runs():
    Path("noisy.py").write_text("open('imported', 'w').close()\n" + protocol_text())
    cli("sweep", write(protocol="noisy:P"), "--vary=rounds=1,2", "--trials=1", "--level=ideal", "--out=s")
    Path("imported").unlink()
    stored = Path("s/scenario.yaml")
    stored.write_text(stored.read_text().replace("layout: balanced", "layout: fixed"))
    found = otamax.load_sweep("s")
    assert (found.settings["protocol"], found.settings["frame"]["layout"]) == ("noisy:P", "fixed")
    assert len(found.trials) == 2 and not Path("imported").exists()


@pytest.mark.parametrize(("rows", "counts"), [(3, [2, 1]), (1, [1]), (0, [])])
@pytest.mark.parametrize("has_a_summary", [False, True])
def test_a_sweep_that_was_cut_off_in_mid_row_is_summarised_as_far_as_it_got(rows, counts, has_a_summary):
    folder = copy_of("sweep-4")
    keep_lines(folder / "trials.csv", 1 + rows, and_letters=20)
    if not has_a_summary:
        (folder / "summary.csv").unlink()
    found = otamax.load_sweep(folder)
    assert [row["trials"] for row in found.summary] == counts and len(found.trials) == rows
    assert "finished" in found.warnings[0] and "finished" in found._repr_html_()
    assert (found.figure is None) == (rows == 0)


def test_a_sweep_that_was_killed_as_it_began_opens_empty():
    folder = copy_of("sweep-4")
    for name in ("trials.csv", "summary.csv", "scenario.yaml"):
        (folder / name).unlink()
    found = otamax.load_sweep(folder)
    assert (found.trials, found.summary, found.settings) == ([], [], {})


def test_trials_that_the_stored_summary_does_not_count_get_a_warning():
    journal = copy_of("sweep-2") / "trials.csv"
    journal.write_text(journal.read_text() + "0,10,2,not-agreed,0.5,,,,\n")
    found = otamax.load_sweep("old")
    assert (len(found.trials), found.summary[0]["trials"], found.summary[0]["success"]) == (5, 2, 1)
    assert found.summary[0]["error_mean"] < 0.01 and "leaves out 1 further" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("sweep.json", "{", "", "holds no sweep"),
        ("trials.csv", "1,20,0,agreed", "1,20,agreed", r"trials\.csv:4: this row is damaged"),
        ("summary.csv", "\n20,2,", "\n20,two,", r"summary\.csv:3: this row is damaged"),
        ("scenario.yaml", "range: [", "range: [[", r"scenario\.yaml: this file is damaged"),
    ],
)
def test_a_damaged_file_is_named(name, old, new, complaint):
    path = copy_of("sweep-4") / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(otamax.InputError, match=complaint):
        otamax.load_sweep("old")


def test_a_later_format_is_not_guessed_at():
    (copy_of("sweep-4") / "sweep.json").write_text(json.dumps({"format": 99, "level": "iq", "otamax": "9.0"}))
    with pytest.raises(otamax.InputError, match=r"otamax 9\.0\. Upgrade"):
        otamax.load_sweep("old")
