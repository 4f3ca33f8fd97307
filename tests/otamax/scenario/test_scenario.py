"""Scenario files: what loads, how they may be saved and changed, and what an error says."""

import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otamax import InputError, load_scenario, simulate
from otamax.scenario.loader import dump_scenario
from tests.support import EXAMPLES, cli, scenario, write

BASE = "range: [15, 35]\nnodes:\n  a: {value: 21.4}\n  b: {value: 27.6}\n"
FULL = BASE + (
    "topology: {edges: [[a, b, -3]], directed: false}\nradio: {frequency: 915 "
    "MHz}\nframe: {power_range: [0.1, 1]}\n"
    "channel: {fading: rician, multipath: [{delay_samples: 2, gain_db: -3}], interference: [{kind: tone}]}\n"
)


def load(text, encoding="utf-8"):
    Path("s.yaml").write_bytes(text.encode(encoding))
    return load_scenario("s.yaml")


def load_table(text, encoding="utf-8"):
    Path("t.csv").write_bytes(text.encode(encoding))
    return {node.name: node.value for node in load("range: [0, 5000]\nnodes: t.csv\n").nodes}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_unicode_with_its_mark_and_any_line_end_reads_the_same(encoding, end):
    assert load("\ufeff" + FULL.replace("\n", end), encoding) == load(FULL)
    assert load_table(f"\ufeffname,value{end}é,1.5{end}b,2{end}", encoding) == {"é": 1.5, "b": 2}


@pytest.mark.parametrize(
    "text",
    [
        "name;value\na;21,4\nb;27\n",
        "Name\tVALUE\na\t21,4\nb\t27",
        "name   value\n a   21.4\n b 27\n",
        'Readings by name, 3 May\n\n"name","Value (°C)"\n\na,"21,4"\n,\nb, 27\n\n',
        "sep=;\nvalue;name;;\n21.4;a;;\n2.7e1;b;;\n",
        "name,value,room\na,21.4,hall\n# checked\nb,27,attic\n",
    ],
)
def test_tables_as_people_save_them(text):
    assert load_table(text) == {"a": 21.4, "b": 27}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,value\na,21,4\nb,2\n", r"t.csv:2: .*3 cells.*semicolons"),
        ("name;value\na;1,234\nb;2\n", r"t.csv:2: .*decimals or thousands"),
        ("name;value\na;1,5\nb;1.234\n", r"t.csv:2: .*decimals or thousands"),
        ("name,vlaue\na,1\nb,2\n", r't.csv:1: .*Did you mean "value"'),
        ("name,value,value\na,1,2\n", r"t.csv:1: .*twice"),
        ("name,value\na,1\n\na,2\n", r't.csv:4: node "a" is already given at t.csv:2'),
        ("name,value\na,1\nb,NaN\n", r"t.csv:3: .*not a number"),
        ("a,1\nb,2\n", r"t.csv:1: no header"),
    ],
)
def test_a_bad_table_gets_its_line(text, complaint):
    with pytest.raises(InputError, match=complaint):
        load_table(text)


def test_a_legacy_code_page_is_read():
    assert load_table("name,value\nKüche,1\nb,2\n", "cp1252") == {"Küche": 1, "b": 2}


@pytest.mark.parametrize("text", ["915e6", "915 MHz", "915_000_000", "0.915GHz", "'915000 kHz'", "9.15E+8"])
def test_a_frequency_can_be_written_many_ways(text):
    assert load(BASE + f"radio: {{frequency_hz: {text}}}").radio.frequency_hz == 915e6


def test_names_that_yaml_would_convert_stay_names_also_when_saved():
    text = (
        "range: [0, 9]\nnodes: {no: 1, on: 2, 01: 3, 1: 4, 1e3: 5, null: 6}\ntopology: "
        "{edges: [[no, 01], [on, 1]]}"
    )
    loaded = load(text)
    assert loaded.names == ["no", "on", "01", "1", "1e3", "null"]
    assert load(dump_scenario(loaded)).to_dict() == loaded.to_dict()


def test_anchors_and_merges_work():
    loaded = load("range: [0, 9]\nnodes:\n  a: &one {value: 1, x: 2}\n  b: {<<: *one, value: 3}\n")
    assert (loaded.nodes[1].value, loaded.nodes[1].x) == (3, 2)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (BASE + "protocl: exact", r':5: .*Did you mean "protocol"'),
        (BASE + "protocol: finit-time", r':5: .*Did you mean "finite-time"'),
        (BASE + "channel:\n  fading: raleigh", r':6: .*Did you mean "rayleigh"'),
        (BASE + "channel:\n  snr: 1\n  snr_db: 2", r":7: .*already given"),
        (BASE + "rounds: 3\nrounds: 4", r":6: .*already given at s.yaml:5"),
        (BASE + "  a: {value: 20}", r':5: "a" is already given'),
        (BASE + "  c: {value: 41}", r':5: node "c" has value 41, outside range \[15, 35\]. Widen'),
        (BASE + "  c: {value: .nan}", r":5: .*finite number"),
        (BASE + "  c: {value: 21,4}", r":5: .*decimal point"),
        (BASE + "  c: {value: 20, radio: 'ip:'}", r":5: .*not a radio's URI"),
        (BASE.replace("15, 35", "35, 35"), r":1: .*empty"),
        (BASE + "topology:\n  edges:\n  - [a, b]\n  - [a, bb]", r':8: .*unknown node "bb". Did you mean "b"'),
        (BASE + "topology: {radius: 3}", r":3: .*no position"),
        (BASE + "radio: {frequency: 915}", r":5: .*at least 70,000,000 Hz"),
        (BASE + "rounds: 2.5", r":5: .*whole number"),
        (BASE + "protocol: exact\nresolution: 1e-12", r":6: .*Choose one from"),
        (BASE + "frame: {samples: 5000}", r":5: .*power of two"),
        (BASE + "channel:\n\tsnr_db: 3", r":6: .*not tabs"),
        (BASE + "seed: !!python/object/apply:os.getpid []", r":5: YAML tags"),
        (BASE + "channel: {interference: [{kind: sigmf, path: gone}]}", r":5: cannot read the SigMF"),
        ("", r":1: a scenario needs `range`"),
        (BASE + "seed: " + "[" * 20 + "]" * 20, r":5: nested more than 16"),
        (BASE + "seed: " + "[" * 50_000, r":5: .*nest"),
        (BASE + "frame: {samples: 1073741824}", r":5: .*at most 262,144"),
        ("range: [0, 1]\nnodes: 999999999999", r":2: .*from 2 to 100,000"),
        ("range: [0, 1]\nnodes: 50000", r":2: .*links, above the limit"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            r":\d+: more than",
        ),
        ("a: &a x\nb: [" + "*a, " * 10_001 + "]", r":2: more than 10,000 aliases"),
    ],
    ids=range(28),
)
def test_a_bad_scenario_gets_the_file_the_line_and_a_suggestion(text, complaint):
    with pytest.raises(InputError, match="^s.yaml" + complaint):
        load(text)


def test_size_limits_refuse_before_the_memory_is_spent():
    with Path("s.yaml").open("wb") as file:
        file.truncate(1 << 34)
    with pytest.raises(InputError, match="larger than the limit"):
        load_scenario("s.yaml")
    with pytest.raises(InputError, match="Use --level ideal"):
        simulate(scenario(10_000, topology="ring"))


def test_check_names_the_parts_of_a_broken_network():
    load(BASE + "  c: 20\ntopology: {edges: [[a, b], [b, a], [b, c]], directed: true}")
    done = cli("check", "s.yaml")
    assert done.returncode == 0 and re.search(r"s.yaml:6: .*parts are \{a, b\}, \{c\}", done.stderr)


def test_changes_merge_into_sections_and_are_checked():
    changed = load(FULL).replace(channel={"snr_db": 3}, rounds=7)
    assert (changed.channel.snr_db, changed.channel.fading, changed.rounds) == (3, "rician", 7)
    with pytest.raises(InputError, match=r"argument rounds: .*at least 1"):
        changed.replace(rounds=0)


JUNK = st.text(max_size=6) | st.sampled_from(
    ["[]", "{}", "~", "-1", "0", "1e999", "&a", "*a", "? ", ": ", "\n", "\n- ", ","]
)


@settings(max_examples=600)
@given(st.lists(st.tuples(st.integers(0, 999), JUNK), min_size=1, max_size=2))
def test_a_damaged_scenario_is_refused_with_a_place_or_runs(edits):
    tokens = re.findall(r"[\w.]+|.", FULL, re.S)
    for place, junk in edits:
        tokens[place % len(tokens)] = junk
    try:
        loaded = load("".join(tokens))
    except InputError as error:
        assert re.match(r"s\.yaml:\d+: ", str(error))
    else:
        with contextlib.suppress(InputError):
            assert simulate(loaded.replace(rounds=2), level="ideal")[0].rounds == 2


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"name,value\n", b"name value\n"]),
    st.binary(max_size=30) | st.text('ab1,;." \n\t\\\0', max_size=30).map(str.encode),
)
def test_a_damaged_table_is_refused_with_a_place_or_read(header, body):
    Path("t.csv").write_bytes(header + body)
    try:
        assert len(load("range: [0, 9]\nnodes: t.csv\n").nodes) >= 2
    except InputError as error:
        assert re.match(r"(t\.csv|s\.yaml)(:\d+)?: ", str(error))


def test_a_total_row_is_not_taken_for_a_node():
    with pytest.raises(InputError, match=r"t\.csv:4: this last row looks like a summary"):
        load_table("name,value\na,1\nb,2\nTotal,3\n")


@pytest.mark.parametrize(
    ("protocol", "keys", "warning"),
    [
        ("exact", {"frame": {"samples": 4096}}, "The length of its frames is `frame.tone_samples`"),
        ("tdma", {"frame": {"tone_samples": 512}}, "The length of its frames is `frame.packet_samples`"),
        ("finite-time", {"frame": {"tone_samples": 512}}, "The length of its frames is `frame.samples`"),
        ("async", {"attempts": 2}, "`attempts` has no effect on `async`"),
        ("follow", {"guard": 3}, "`guard` has no effect on `follow`"),
        ("robust", {"receiver": {"pool_rounds": 2}}, "`receiver.pool_rounds` has no effect on `robust`"),
    ],
)
def test_a_key_that_the_protocol_ignores_gets_a_warning_with_its_line(protocol, keys, warning):
    (found,) = load_scenario(write(protocol=protocol, **keys)).warnings
    assert warning in found and re.match(r"\S+\.yaml:\d+: ", found)


def test_a_key_that_the_protocol_reads_or_that_is_at_its_default_gets_none():
    keys = {"frame": {"tone_samples": 512, "samples": 16384}, "attempts": 2}
    assert load_scenario(write(protocol="async", proof=True, **keys)).warnings == ()


def test_a_users_protocol_is_warned_of_the_keys_that_its_modem_ignores():
    plan = load_scenario(EXAMPLES / "average.yaml", frame={"tone_samples": 512}, guard=3, rounds=2)
    warnings = [text for text in simulate(plan)[0].warnings if "has no effect" in text]
    assert len(warnings) == 1 and "`frame.tone_samples`" in warnings[0]
