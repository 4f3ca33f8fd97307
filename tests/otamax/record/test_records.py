"""Run folders: what they hold, that they stay whole, and replaying their captures."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from sigmf import sigmffile

import otamax
from otamax.api import bench_results
from otamax.bench.run import Local
from otamax.record.layout import COLUMNS, FORMAT
from otamax.record.older_formats import fixed_bands, why_not_replayable
from tests.support import ROOT, VALUES, At, child, cli, json_lines, scenario, write

AWKWARD = {"<b>x</b>": 20, "=1+1": 27.6, "../x": 22, "01": 18}


def recorded(plan, **options):
    return otamax.load_record(otamax.simulate(plan, out="run", **options)[0].record)


def test_a_record_holds_every_round_and_opens_in_pandas():
    (result,) = otamax.simulate(scenario(rounds=8), out="run", trace=True)
    record, table = otamax.load_record("run"), pandas.read_csv("run/rounds.csv")
    assert (
        record.results == [result]
        and record.info["format"] == 6
        and record.info["software"]["numpy"] == np.__version__
    )
    assert record.array("x").tolist() == [list(states.values()) for states in result.trace]
    first = table[table["round"] == 1]
    assert (
        first[["x", "y", "r", "r_pilot", "u", "sigma", "snr_db", "clipped", "work_s", "time_s"]]
        .notna()
        .all(axis=None)
    )
    assert (15 + 20 * first.r / first.r_pilot).tolist() == pytest.approx(first.u.tolist())
    pandas.testing.assert_frame_equal(record.to_pandas(), table, check_dtype=False)


def test_an_earlier_run_is_never_overwritten():
    recorded(scenario(rounds=2))
    before = Path("run/rounds.csv").read_bytes()
    assert (
        recorded(scenario(rounds=3)).path == Path("run-2") and Path("run/rounds.csv").read_bytes() == before
    )


def test_the_resolved_scenario_reruns_to_identical_numbers():
    plan = scenario(5, rounds=6, seed=7, topology={"degree": 1}, channel={"doppler_hz": 5, "clock_ppm": 10})
    first = recorded(plan, trials=2)
    again = recorded(otamax.load_scenario("run/scenario.yaml"), trials=2)
    for column in ("x", "u", "sigma"):
        np.testing.assert_array_equal(first.array(column, 1), again.array(column, 1))


def test_a_row_cut_off_in_mid_write_is_dropped_and_a_damaged_one_is_named():
    recorded(scenario(rounds=2))
    rounds = Path("run/rounds.csv")
    rounds.write_text(rounds.read_text() + "0,3,0,a,27")
    assert len(otamax.load_record("run").array("x")) == 3
    rounds.write_text(rounds.read_text() + "\n")
    with pytest.raises(otamax.InputError, match=r"rounds\.csv:11: this row is damaged"):
        otamax.load_record("run")


def test_awkward_names_stay_text_and_stay_in_the_folder():
    (result,) = otamax.run_bench(scenario(AWKWARD, protocol="exact"), out="deep/run", record_iq=True)
    assert result.holders == ["=1+1"] and (os.listdir(), os.listdir("deep")) == (["deep"], ["run"])
    assert {path.parent.name for path in Path("deep").rglob("*x*") if path.is_file()} == {"iq", "logs"}
    with Path("deep/run/rounds.csv").open() as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"<b>x</b>", "'=1+1", "../x", "01"}
    assert set(otamax.load_record("deep/run").to_pandas()["name"]) == set(AWKWARD)


@pytest.mark.parametrize("protocol", ["finite-time", "robust", "exact", "tdma"])
def test_a_replay_gives_the_same_states(protocol):
    record = recorded(scenario(protocol=protocol, rounds=8), trials=2, record_iq=True, trace=True)
    replayed = json_lines(cli("replay", "run", "--json", "--trace").stdout)
    assert [(line["trace"], line["departs_at"]) for line in replayed] == [
        (r.trace, None) for r in record.results
    ]


def test_a_replay_with_another_receiver_departs_and_says_so():
    recorded(scenario(rounds=4), record_iq=True)
    line = json.loads(cli("replay", "run", "--json", "--set", "receiver.cancel_self=false").stdout)
    assert line["departs_at"] == 1 and line["replay_difference"] > 1 and "departs" in line["warnings"][-1]
    assert "already made" in cli("replay", "run", "--set", "channel.snr_db=3").stderr


def test_recordings_are_valid_sigmf_annotated_by_round():
    recorded(scenario(rounds=3), record_iq=True)
    metas = sorted(Path("run/iq").glob("*.sigmf-meta"))
    assert len(metas) == len(VALUES)
    for meta in metas:
        recording = sigmffile.fromfile(str(meta))
        recording.validate()
        assert [a["core:label"] for a in recording.get_annotations()] == [
            f"trial 0 round {k}" for k in (1, 2, 3)
        ]
        assert len(recording.read_samples()) == 3 * 16384


def test_a_recording_can_be_played_into_the_channel():
    recorded(scenario(protocol="exact"), record_iq=True)
    interferer = {"kind": "sigmf", "path": "run/iq/000-a.sigmf-meta", "power_db": 10}
    (result,) = otamax.simulate(otamax.load_scenario(write(rounds=2, channel={"interference": [interferer]})))
    assert any("interferer in the band" in warning for warning in result.warnings)


def test_a_record_of_format_1_opens_whole():
    shutil.copytree(ROOT / "tests/data/record-1", "old")
    record = otamax.load_record("old")
    assert (record.names, record.array("x")[0].tolist()) == (["a", "=b"], [21.4, 27.6])
    assert record.results[0].final == dict(zip(record.names, record.array("x")[2], strict=True))
    assert {event["kind"] for event in record.events} == {"radios", "calibration", "trial", "spectrum"}
    assert otamax.load_scenario("old/scenario.yaml").frame.samples == 4096
    Path("old/record.json").write_text(json.dumps(record.info | {"format": 99}))
    with pytest.raises(otamax.InputError, match="newer otamax"):
        otamax.load_record("old")


STORED = sorted(path.name for path in (ROOT / "tests/data").glob("record-*"))
WITHOUT_HOPPING = [
    *("1-exact", "2-async", "2-exact", "3-exact", "4-half"),
    *("5-async", "5-one-element", "5-paced-proof", "5-vectors"),
]
ONLY_AN_EARLIER_RELEASE_REPLAYS = {
    "record-1": "`frame.layout: fixed`",
    "record-1-pooled": "`frame.layout: fixed`",
    "record-1-robust": "`frame.layout: fixed`",
    "record-3-beyond": "a CRC",
    "record-4-tdma": "a CRC",
} | {f"record-{name}": "did not hop" for name in WITHOUT_HOPPING}


def test_there_is_a_stored_record_of_every_format():
    formats = {otamax.load_record(ROOT / "tests/data" / name).info["format"] for name in STORED}
    assert formats == set(range(1, FORMAT + 1))


@pytest.mark.parametrize("name", STORED)
@pytest.mark.usefixtures("draft")
def test_a_stored_record_opens_with_its_arrays_captures_and_report(name):
    shutil.copytree(ROOT / "tests/data" / name, "old")
    record = otamax.load_record("old")
    (stored,) = record.results
    assert dict(zip(record.names, record.array("x")[-1].tolist(), strict=True)) == stored.final
    assert all(len(record.array(column)) == stored.frames + 1 for column in COLUMNS)
    captures = [sigmffile.fromfile(path).read_samples() for path in Path("old/iq").glob("*.sigmf-meta")]
    assert len(captures) == len(record.names) and all(
        len(one) % stored.frame_samples == 0 for one in captures
    )
    assert otamax.load_scenario("old/scenario.yaml").names == record.names
    assert cli("report", "old").returncode == 0


@pytest.mark.parametrize("name", STORED)
def test_a_stored_record_replays_to_its_states_or_names_the_release_that_does(name):
    shutil.copytree(ROOT / "tests/data" / name, "old")
    done, (stored,) = cli("replay", "old", "--json"), otamax.load_record("old").results
    if reason := ONLY_AN_EARLIER_RELEASE_REPLAYS.get(name):
        assert (done.returncode, done.stdout) == (2, "")
        assert reason in done.stderr and "otamax 0.5 (commit da7af85)" in done.stderr
        return
    line = json.loads(done.stdout)
    assert line["replay_difference"] < 1e-4 and line["departs_at"] is None
    assert (line["status"], line["rounds"]) == (stored.status, stored.rounds)
    assert line["accepted"] == stored.accepted


def test_the_packets_of_format_5_replay_unless_they_held_a_vector_of_one_element():
    assert why_not_replayable(5, scenario({"a": [20, 21], "b": [22, 23]}, protocol="tdma")) is None
    assert "one element" in why_not_replayable(5, scenario({"a": [20], "b": [22]}, protocol="tdma"))


def test_a_scenario_with_the_fixed_frame_opens_and_says_why_it_does_not_run():
    plan = otamax.load_scenario(write(frame={"layout": "fixed"}))
    assert plan.frame.layout == "fixed" and "runs only up to release 0.5" in plan.warnings[0]
    for run in (otamax.simulate, otamax.run_bench):
        with pytest.raises(otamax.InputError, match=r"`frame\.layout: fixed` runs only up to release 0\.5"):
            run(plan)
    assert otamax.simulate(plan.replace(protocol="exact"))[0].status == "agreed"


def test_the_bands_of_the_fixed_frame_lie_where_release_0_1_had_them():
    bands = fixed_bands(scenario(frame={"layout": "fixed", "samples": 4096}))
    assert (4096 * bands["data"][[0, 1, -1]]).tolist() == [[-1791, -1695], [-1455, -1359], [1584, 1680]]
    assert len(bands["data"]) == len(bands["pilot"]) == 16


def test_a_run_of_exact_that_loses_a_node_agrees_and_replays():
    plan, kill = scenario(protocol="exact"), At({(0, 1): lambda: child("--name=c").kill()})
    (result,) = bench_results(plan, Local(), 1, False, Path("run"), True, print, [kill])
    assert (result.status, result.accepted) == ("agreed", ["a", "b"])
    assert json.loads(cli("replay", "run", "--json").stdout)["accepted"] == ["a", "b"]


@pytest.mark.parametrize("name", STORED)
def test_a_stored_record_has_its_energy_from_format_6_on(name):
    record = otamax.load_record(ROOT / "tests/data" / name)
    lacks_it = record.info["format"] < 6
    assert (record.results[0].energy is None) == np.isnan(record.array("energy")).all() == lacks_it
