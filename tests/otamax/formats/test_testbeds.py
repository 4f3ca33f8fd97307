"""A user's own measurements: files of links, real tables, and the twin of a bench."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otamax
from otamax.formats.text import reader
from otamax.scenario.derive import topology_of, values_of
from tests.support import VALUES, cli, write

LINKS = {("a", "Süd"): -3.5, ("Süd", "a"): 1.25, ("Süd", "n10"): 10.0}
K7 = """{"location": "lab", "node_count": 3, "channels": [11, 20]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:32:22.0,0,10,20,-70,1.0,100
2018-01-11T16:32:22.0,0,10,11,-50,1.0,100
2018-01-11T16:33:22.0,0,10,20,-74,0.9,100
2018-01-11T16:33:22.0,10,2,20,-80,0.6,100
2018-01-11T16:33:22.0,2,0,20,,0.0,100
"""


def load(text, encoding="utf-8", pack=False, top=None, **keys):
    Path("links").write_bytes(gzip.compress(text.encode(encoding)) if pack else text.encode(encoding))
    return otamax.build_scenario(
        range=[0, 1], values="random", topology={"edges": "links", **keys}, **top or {}
    )


def gains(plan):
    return {(edge.sender, edge.receiver): edge.gain_db for edge in plan.topology.edges}


@given(
    st.sampled_from(["sender receiver gain", "FROM To SNR(dB)", "src dst RSSI", "Src Dst mean_rssi"]),
    st.sampled_from([",", ";", "\t", "|", " "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "gaps", "commas", "gzip", "matrix"])),
)
def test_a_table_of_links_reads_the_same_however_it_is_saved(header, delimiter, encoding, end, quirks):
    zero_db = {"g": 0, "s": 20, "r": -80, "m": -80}[header.split()[2][0].lower()]
    cells = {ends: f"{gain + zero_db:g}" for ends, gain in LINKS.items()}
    if "commas" in quirks and delimiter != ",":
        cells = {ends: text.replace(".", ",") for ends, text in cells.items()}
    rows, names = [header.split(), *([*ends, text] for ends, text in cells.items())], ["a", "Süd", "n10"]
    if "matrix" in quirks:
        rows = [[header.split()[2], *names], *([a, *(cells.get((a, b), "-") for b in names)] for a in names)]
    lines = ["Links from Monday to Friday"] * ("title" in quirks) + [delimiter.join(row) for row in rows]
    plan = load((end * (1 + ("gaps" in quirks))).join(lines), encoding, "gzip" in quirks)
    assert gains(plan) == LINKS and plan.topology.directed and set(plan.names) == set(names)


def test_k7_takes_one_channel_and_averages_in_db():
    plan = load(K7, pack=True, channel=20, noise_dbm=-95)
    assert gains(plan) == {("0", "10"): 3, ("10", "2"): -5} and plan.names == ["0", "2", "10"]
    assert gains(plan.replace(rounds=3)) == gains(plan)


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        (K7, {}, "holds the channels 11, 20"),
        (K7, {"channel": 12}, "holds the channels 11, 20"),
        ("from,src,to\na,a,b", {}, '"from" and "src" could both be the sender'),
        ("from,to,snr,rssi\na,b,1,2", {}, '"snr" and "rssi" could both'),
        ("from,to,rsi\na,b,-70", {}, 'Did you mean "rssi"'),
        ("from,to,snr\na,b,1\nb,a,loud", {}, 'links:3: the link from "b" to "a" has "loud"'),
        ("from,to,snr\na,b,1,5", {}, "links:2: this row has 4 cells"),
        ("from;to;snr\na;b;1,5\nb;a;2.5", {}, "decimals or thousands"),
        ("from,to,snr\na,,1", {}, "links:2: this row lacks its sender or its receiver"),
        ("from,to,snr\na,b,1", {"noise_dbm": -90}, "holds no RSSI"),
        ("snr,a,b,c\na,,1,1\na,1,,1", {}, '"a" has a second row'),
        ("from,to\n", {}, "holds no link"),
        ("nothing here", {}, "no header row"),
    ],
)
def test_a_doubtful_file_of_links_is_refused_with_its_cause(text, keys, complaint):
    with pytest.raises(otamax.InputError, match=complaint):
        load(text, **keys)


def test_a_gzipped_file_past_the_limits_is_refused(monkeypatch):
    monkeypatch.setattr(reader, "MAX_TABLE_ROWS", 1000)
    with pytest.raises(otamax.InputError, match="limit of 1,000 rows"):
        load("from,to\n" + "a,b\n" * 2000, pack=True)
    monkeypatch.setattr(reader, "MAX_TABLE_BYTES", 1 << 20)
    with pytest.raises(otamax.InputError, match="unpacked is larger than the limit of 1 MiB"):
        load("a" * (2 << 20), pack=True)


def test_random_values_fill_only_the_gaps_and_survive_a_record():
    plan = load("from,to\na,b\nb,a", top={"nodes": {"a": 0.5, "b": None}})
    first, second = values_of(plan, 0), values_of(plan, 1)
    assert first[0] == second[0] == 0.5 and first[1] != second[1]
    otamax.simulate(plan, level="ideal", out="run")
    Path("links").unlink()
    assert (values_of(otamax.load_scenario("run/scenario.yaml"), 1) == second).all()


def table(text, saved_as="utf-8", **keys):
    Path("nodes.csv").write_bytes(text.encode(saved_as))
    return otamax.build_scenario(range=[0, 50], nodes="nodes.csv", **keys)


def test_height_counts_and_nodes_in_one_place_get_a_warning():
    topology = {"radius": 3, "path_loss": {"exponent": 3}}
    stacked = table("mac,x,y,z\n14-15,1,1,0.5\n14-16,1,1,1.5", topology=topology, values="random")
    assert stacked.names == ["14-15", "14-16"] and not stacked.warnings
    assert "in one place" in table("id,x,y\np,1,1\nq,1,1", topology=topology).warnings[0]
    with pytest.raises(otamax.InputError, match='"id" and "mac" could both be the name'):
        table("id,mac,value\n1,x,3\n2,y,4")
    with pytest.raises(otamax.InputError, match=r'nodes\.csv:3: node "q": `value` is "warm"'):
        table("node,value\np,3\nq,warm")


@pytest.mark.parametrize("stated", ["utf-8", "UTF8", "utf-16", "ascii", "shift_jis"])
@pytest.mark.parametrize("padding", ["", "\n"])  # an even number of bytes could pass for UTF-16
def test_a_stated_encoding_that_does_not_fit_is_refused_with_the_line(stated, padding):
    with pytest.raises(otamax.InputError, match=r"nodes\.csv:3: the text is not .* `encoding` says"):
        table("name,value\na,1\nCafé,2\n" + padding, "cp1252", encoding=stated)


@pytest.mark.parametrize(
    ("name", "saved", "stated"),
    [
        ("Café", "latin-1", "latin-1"),
        ("東京", "shift_jis", "shift_jis"),
        ("Łódź", "utf-8", "windows-1250"),
        ("Łódź", "utf-16", "utf-16"),
        ("Łódź", "utf-16", "windows-1250"),
    ],
)
def test_a_stated_code_page_applies_to_files_that_are_not_unicode(name, saved, stated):
    plan = table(f"name,value\n{name},1\nb,2\n", saved, encoding=stated)
    assert (plan.names, plan.warnings) == ([name, "b"], ())


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_unicode_with_no_mark_is_refused(encoding):
    with pytest.raises(otamax.InputError, match=r"nodes\.csv:1: .* no byte-order mark"):
        table("name,value\né,1\nb,2\n", encoding)


def test_code_pages_change_names_and_never_numbers():
    excel = table("Name;Value (°C)\r\nKüche;24,1\r\nSüd;27,6\r\n", "cp1252")
    assert excel.names == ["Küche", "Süd"] and "read as Windows-1252" in excel.warnings[0]
    guessed = table("name;value\nŁódź;24,1\nb;3", "cp1250")
    Path("old.yaml").write_bytes(
        "encoding: windows-1250\nrange: [0, 50]\nnodes: nodes.csv  # Łódź".encode("cp1250")
    )
    named = otamax.load_scenario("old.yaml")
    assert (named.names[0], named.warnings) == ("Łódź", ()) and guessed.names[0] != "Łódź"
    assert guessed.nodes[0].value == named.nodes[0].value == 24.1
    with pytest.raises(otamax.InputError, match="Name a code page"):
        otamax.load_scenario("old.yaml", encoding="klingon")


def reported_row(page, heading):
    """How many trials a row of the report counts, and their median error."""
    words = re.sub(r"<[^>]*>", " ", page.split(heading)[1]).split()
    return int(words[2]), float(words[3])


@pytest.mark.pluto
def test_a_twin_has_the_benchs_links_and_clocks_and_predicts_its_error(plutos):
    six = VALUES | {"d": 24.1, "e": 17.5, "f": 26.3}
    servers = plutos(six, channel={"fading": "none", "link_spread_db": 20, "clock_ppm": 25})
    path = write(nodes=servers.nodes())
    assert cli("doctor", path, "--save", "twin.yaml").returncode == 0
    assert cli("doctor", path, "--save", "twin.yaml").returncode == 2
    twin, real = otamax.load_scenario("twin.yaml"), topology_of(servers.scenario)
    true_db = {
        (twin.names[s], twin.names[r]): g
        for s, r, g in zip(real.senders, real.receivers, real.gains_db, strict=True)
    }
    crystals = 1e6 * servers.medium._radios.clock_error(0)
    assert gains(twin) == pytest.approx(true_db, abs=1) and twin.channel.fading == "none"
    assert [node.clock_ppm for node in twin.nodes] == pytest.approx(crystals - crystals.mean(), abs=0.1)
    assert [node.self_interference_db for node in twin.nodes] == pytest.approx([20] * 6, abs=1)
    ran = otamax.run_bench(twin, trials=7)  # the twin still names the radios
    error = np.median([r.error for r in ran])
    simulated = np.median([r.error for r in otamax.simulate(twin, trials=15)])
    ratio = simulated / error
    print(json.dumps({"ratio": ratio, "worst_db": max(abs(g - true_db[k]) for k, g in gains(twin).items())}))
    assert 1 / 1.5 < ratio < 1.5
    page = Path(cli("report", ran[0].record).stdout.strip()).read_text()
    assert reported_row(page, "This bench") == (7, pytest.approx(error, rel=0.01))
    trials, predicted = reported_row(page, "Its twin, simulated")
    assert trials > 7 and 1 / 1.5 < predicted / simulated < 1.5  # two surveys give two twins
