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
from tests.support import ROOT, VALUES, At, child, cli, json_lines, scenario, write

AWKWARD = {"<b>x</b>": 20, "=1+1": 27.6, "../x": 22, "01": 18}


def recorded(plan, **options):
    return otamax.load_record(otamax.simulate(plan, out="run", **options)[0].record)


def test_a_record_holds_every_round_and_opens_in_pandas():
    (result,) = otamax.simulate(scenario(rounds=8), out="run", trace=True)
    record, table = otamax.load_record("run"), pandas.read_csv("run/rounds.csv")
    assert (
        record.results == [result]
        and record.info["format"] == 5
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


def test_a_record_of_format_1_opens_whole_and_replays():
    shutil.copytree(ROOT / "tests/data/record-1", "old")
    record = otamax.load_record("old")
    assert (record.names, record.array("x")[0].tolist()) == (["a", "=b"], [21.4, 27.6])
    assert record.results[0].final == dict(zip(record.names, record.array("x")[2], strict=True))
    assert {event["kind"] for event in record.events} == {"radios", "calibration", "trial", "spectrum"}
    assert otamax.load_scenario("old/scenario.yaml").frame.samples == 4096
    assert json.loads(cli("replay", "old", "--json").stdout)["replay_difference"] < 1e-4
    Path("old/record.json").write_text(json.dumps(record.info | {"format": 99}))
    with pytest.raises(otamax.InputError, match="newer otamax"):
        otamax.load_record("old")


@pytest.mark.parametrize(
    "name",
    [
        "record-1-exact",
        "record-1-robust",
        "record-1-pooled",
        "record-2",
        "record-2-exact",
        "record-2-async",
        "record-3",
        "record-3-exact",
        "record-4-half",
        "record-4-tdma",
        "record-5-tdma",
        "record-5-vectors",
    ],
)
@pytest.mark.usefixtures("draft")
def test_a_stored_record_replays_to_its_states_and_draws(name):
    shutil.copytree(ROOT / "tests/data" / name, "old")
    line, (stored,) = json.loads(cli("replay", "old", "--json").stdout), otamax.load_record("old").results
    assert line["replay_difference"] < 1e-4 and line["departs_at"] is None
    assert (line["status"], line["rounds"], line["accepted"]) == (
        stored.status,
        stored.rounds,
        stored.accepted,
    )
    assert cli("report", "old").returncode == 0


def test_a_run_of_exact_that_loses_a_node_agrees_and_replays():
    plan, kill = scenario(protocol="exact"), At({(0, 1): lambda: child("--name=c").kill()})
    (result,) = bench_results(plan, Local(), 1, False, Path("run"), True, print, [kill])
    assert (result.status, result.accepted) == ("agreed", ["a", "b"])
    assert json.loads(cli("replay", "run", "--json").stdout)["accepted"] == ["a", "b"]
