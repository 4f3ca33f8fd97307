"""A node either sends or listens: at every level, in calibration, in advice, and in records."""

import json
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sigmf import sigmffile

import otamax
from campaigns import follow_groups
from channel_sim.servers.pluto.context import TX, TX_LO
from experiments.topics import hostile
from otamax.engine.run.simulator import simulate_trial
from sdr_node.config.settings import LEAST_TX_GAIN_DB, RadioSettings
from sdr_node.errors import RadioError, RefusedError
from sdr_node.link.calibration import has_the_turn, turns_in_a_look
from sdr_node.protocols.registry import BUILT_IN
from sdr_node.radios import open_radio
from tests.otamax.client.test_autonomous import start
from tests.otamax.engine.test_advice import causes, following
from tests.support import EXAMPLES, PATIENCE_S, cli, json_lines, read_until, scenario, write

SIX = {"a": 21.4, "b": 16.0, "c": 19.2, "d": 18.0, "e": 25.0, "f": 27.6}
HALF = {"radio": {"duplex": "half"}}
LOUD = {"self_interference_db": 90, "carrier_leak_db": -30, "clock_ppm": 20}
BUILDING = {"topology": "line", "channel": {"self_interference_db": 80, "clock_ppm": 20}}

NOSY = """
import dataclasses, numpy as np, sdr_node

class Nosy(sdr_node.Protocol):
    '''The state counts the rounds in which the node got anything: 1 while listening, 100 while sending.'''
    modem = {modem!r}

    def send(self):
        self.sending = self.setup.index % 2 == self.round % 2
        return 1 + 0 * self.setup.index, self.sending | (self.setup.index == 2)

    def update(self, received):
        parts = [part for part in dataclasses.astuple(received) if part is not None]
        got = np.any([np.nan_to_num(part) != 0 for part in parts], axis=0)
        weight = np.where(self.send()[1], 100, 1) if self.setup.duplex == "half" else 1000
        self.state = self.state + got * weight
"""


@pytest.mark.parametrize("modem", ["analog", "tones"])
@pytest.mark.parametrize("level", ["ideal", "iq", "bench"])
def test_a_users_protocol_gets_nothing_while_it_sends_and_can_read_the_mode(level, modem):
    Path(f"nosy_{modem}.py").write_text(NOSY.format(modem=modem))
    plan = scenario(dict.fromkeys("abc", 15), protocol=f"nosy_{modem}:Nosy", rounds=12, **HALF)
    (result,) = otamax.run_bench(plan) if level == "bench" else otamax.simulate(plan, level=level)
    assert result.final == {"a": 21, "b": 21, "c": 15}
    assert "c sent in every round, and so never listened" in result.warnings[-1]


def test_the_example_protocol_works_in_half_duplex():
    plan = otamax.load_scenario(EXAMPLES / "average.yaml", rounds=120, **HALF)
    assert otamax.simulate(plan)[0].status == "agreed"


@pytest.mark.parametrize("protocol", BUILT_IN)
def test_every_protocol_agrees_over_hops_beside_a_loud_carrier_of_its_own(protocol):
    plan = scenario(SIX, protocol=protocol, topology="line", rounds=100, channel=LOUD, **HALF)
    results = [simulate_trial(plan, "iq", trial, until_agreed=True) for trial in range(3)]
    assert [(result.status, result.warnings) for result in results] == [("agreed", [])] * 3


def test_tdma_takes_the_same_turns_but_needs_the_quiet_listener():
    plan = scenario(SIX, protocol="tdma", topology="line", channel=LOUD)
    full, half = (otamax.simulate(one)[0] for one in (plan, plan.replace(**HALF)))
    assert (full.status, half.status, half.frames) == ("not-agreed", "agreed", full.frames)


@pytest.mark.parametrize(
    "settings", [{"nodes": 120, "protocol": "exact"}, {"protocol": "async", "pace": 0.4}]
)
def test_several_pages_and_a_slow_pace_work(settings):
    assert otamax.simulate(scenario(**{"nodes": 8, "channel": LOUD} | HALF | settings))[0].status == "agreed"


def test_followers_keep_up_on_a_line():
    verdicts = follow_groups.run(scenario(6, topology="line", channel=LOUD, **HALF), 48, 12)
    assert verdicts["low"] == verdicts["stale"] == 0 and verdicts["right"] > 50
    assert verdicts["high"] <= 1  # a fall may come late, since the windows lag more in half duplex


@pytest.mark.parametrize("protocol", ["finite-time", "exact"])
def test_no_hostile_channel_gives_a_wrong_number(protocol):
    rows = [hostile.run_channel(protocol, "half", number)[0] for number in range(10)]
    assert not any(row["wrong"] for row in rows) and sum(row["agreed"] for row in rows) >= 4


@given(st.integers(2, 70))
def test_in_one_look_each_node_listens_while_each_other_sends(count):
    turns = np.array([has_the_turn(np.arange(count), turn) for turn in range(turns_in_a_look("half", count))])
    meets = (turns[:, :, None] & ~turns[:, None, :]).any(axis=0)
    assert (meets == ~np.eye(count, dtype=bool)).all()


def test_each_gain_is_set_by_the_loudest_neighbour_and_not_by_the_own_signal():
    edges = [["a", "b", 0], ["b", "c", 20], ["c", "d", 0]]
    gains_db = []
    for own_db in (20, 90):
        channel = {"fading": "none", "self_interference_db": own_db}
        plan = scenario(
            dict.fromkeys("abcd", 20), topology={"edges": edges}, channel=channel, rounds=1, **HALF
        )
        events = otamax.load_record(otamax.simulate(plan, out="run")[0].record).events
        gains_db.append(next(event for event in events if event["kind"] == "calibration")["rx_gain_db"])
    assert gains_db[0] == gains_db[1] == pytest.approx([59, 39, 39, 59], abs=1)


@pytest.mark.parametrize("own_db", [50, 70, 100])
def test_where_the_own_signal_limits_full_duplex_the_warning_leads_to_half(own_db):
    plan = scenario(channel={"self_interference_db": own_db, "fading": "none"})
    (advice,) = causes(otamax.simulate(plan)[0])
    assert advice.startswith("Self-interference") and "`radio.duplex: half`" in advice
    assert following(plan, advice).status == "agreed"


def test_in_half_duplex_the_own_signal_is_never_blamed():
    plan = scenario(channel={"self_interference_db": 90, "snr_db": -8, "fading": "none"}, **HALF)
    (advice,) = causes(otamax.simulate(plan)[0])
    assert advice.startswith("Weak links")


@pytest.mark.pluto
@pytest.mark.parametrize("own_db", [60, 100])
def test_on_plutos_the_doctor_and_a_run_blame_the_own_signal_and_no_port_or_link(own_db):
    path = write(topology="line", channel={"self_interference_db": own_db, "fading": "none"}, rounds=20)
    findings = json.loads(cli("doctor", path, "--radios=virtual-pluto", "--json").stdout)["findings"]
    assert {finding["kind"] for finding in findings} - {"clipping"} == {"self-interference"}
    assert "`radio.duplex: half`" in findings[0]["advice"]
    (advice,) = causes(otamax.run_bench(otamax.load_scenario(path), radios="virtual-pluto")[0])
    assert "`radio.duplex: half`" in advice


@pytest.mark.pluto
def test_the_doctor_surveys_a_line_in_half_duplex_and_its_twin_agrees():
    channel = BUILDING["channel"] | {"fading": "none"}
    path = write(nodes=SIX, protocol="exact", **BUILDING | {"channel": channel}, **HALF)
    done = cli("doctor", path, "--radios=virtual-pluto", "--json", "--save=twin.yaml")
    found = json.loads(done.stdout)
    assert (done.returncode, found["findings"], found["hops"]) == (0, [], 5)
    heard = {sender: snr_db for sender, snr_db in found["link_snr_db"]["c"].items() if snr_db is not None}
    assert heard == pytest.approx({"b": 20, "d": 20}, abs=1)
    for radio in found["radios"].values():
        assert radio["self_interference_db"] is None and min(radio["load_ms"], radio["capture_ms"]) > 0
    assert otamax.simulate(otamax.load_scenario("twin.yaml"))[0].status == "agreed"


@pytest.mark.pluto
@pytest.mark.parametrize("protocol", ["finite-time", "exact", "async"])
@pytest.mark.usefixtures("draft")
def test_a_line_of_six_plutos_agrees_records_reports_and_replays(plutos, protocol):
    servers = plutos(SIX, **BUILDING)
    plan = scenario(servers.nodes(), protocol=protocol, rounds=80, **HALF)
    results = otamax.run_bench(plan, trials=2, out="run", record_iq=True)
    assert [result.status for result in results] == ["agreed"] * 2 and servers.silent()
    streams = [e for device in servers.devices for e in device.emissions if e.kind == "stream"]
    assert {emission.gain_db for emission in streams} == {-30, LEAST_TX_GAIN_DB}
    replayed = json_lines(cli("replay", "run", "--json").stdout)
    assert [(line["departs_at"], line["replay_difference"]) for line in replayed] == [(None, 0)] * 2
    assert cli("report", "run").returncode == 0 and "Who sent" in Path("run/report/report.html").read_text()


def test_a_recording_has_only_the_rounds_in_which_the_node_listened():
    otamax.simulate(scenario(rounds=12, **HALF), out="run", record_iq=True)
    record = otamax.load_record("run")
    sent, clipped = (record.array(column)[1:] for column in ("y", "clipped"))
    assert (np.isnan(clipped) == sent).all() and sent.any()
    for node, meta in enumerate(sorted(Path("run/iq").glob("*.sigmf-meta"))):
        recording, rounds = sigmffile.fromfile(str(meta)), 1 + np.flatnonzero(sent[:, node] == 0)
        assert [a["core:label"] for a in recording.get_annotations()] == [
            f"trial 0 round {k}" for k in rounds
        ]
        assert len(recording.read_samples()) == 16384 * len(rounds)


@pytest.mark.pluto
@pytest.mark.parametrize("flags", [[], ["--follow"]])
def test_six_lone_nodes_on_a_line_of_plutos_agree(plutos, processes, flags):
    servers, path = plutos(SIX, **BUILDING), write(nodes=SIX, resolution=0.1, **HALF)
    nodes = [start(processes, path, *pair, *flags) for pair in zip(SIX, servers.uris, strict=True)]
    for node in nodes:
        read_until(node.stdout, '"result": 27.6')
    for node in nodes:
        node.send_signal(signal.SIGTERM)
    assert [node.wait(PATIENCE_S) for node in nodes] == [143] * 6 and servers.silent()


@pytest.fixture
def quiet_pluto(plutos):
    servers = plutos()
    with closing(open_radio(servers.uris[0], "")) as radio:
        radio.configure(RadioSettings(duplex="half"))
        radio.set_tx_gain(LEAST_TX_GAIN_DB)
        radio.transmit(None)
        yield radio, servers.devices[0], servers.network.lock


@pytest.mark.pluto
def test_a_pluto_takes_no_gain_above_the_one_that_the_nodes_limits_passed(quiet_pluto):
    radio, device, _ = quiet_pluto
    with pytest.raises(RefusedError, match="-29 dB"):
        radio.set_tx_gain(-29)
    assert device.attributes.number(TX, "hardwaregain") == LEAST_TX_GAIN_DB and radio.read_back() == []


@pytest.mark.pluto
def test_a_pluto_that_another_program_has_retuned_does_not_raise_its_gain(quiet_pluto):
    radio, device, lock = quiet_pluto
    with lock:
        device.write(TX_LO, "frequency", "935000000")
    with pytest.raises(RadioError, match="tx_lo"):
        radio.set_tx_gain(-30)
    assert device.attributes.number(TX, "hardwaregain") == LEAST_TX_GAIN_DB


@pytest.mark.pluto
def test_a_listener_whose_radio_lost_its_settings_is_quiet_again(quiet_pluto):
    radio, device, lock = quiet_pluto
    with lock:
        device.write(TX, "hardwaregain", "-10")
    radio.driver._disconnect()
    radio.capture(4096)
    assert device.attributes.number(TX, "hardwaregain") == LEAST_TX_GAIN_DB
