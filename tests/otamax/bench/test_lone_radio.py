"""`otamax doctor --radio`, which examines one radio alone."""

import json

import pytest

from tests.support import cli, free_port, write


@pytest.mark.pluto
@pytest.mark.parametrize(
    "scenario_keys", [None, {"radio": {"duplex": "half"}, "protocol": "exact", "winner": True}]
)
def test_a_sound_radio_is_tested_and_timed_and_left_silent(plutos, scenario_keys):
    servers = plutos(2)
    assert cli("silence", f"--radio={servers.uris[1]}").returncode == 0
    words = [] if scenario_keys is None else [write(**scenario_keys), "--name=b"]
    done = cli("doctor", *words, f"--radio={servers.uris[0]}", "--json")
    found = json.loads(done.stdout)
    ((name, radio),) = found["radios"].items()
    assert (done.returncode, found["findings"], name) == (0, [], "b" if words else "radio")
    assert radio["self_test"] == "passed" and radio["capture_ms"] > 0 and servers.silent()


@pytest.mark.pluto
def test_a_radio_that_does_not_answer_is_a_fault():
    done = cli("doctor", f"--radio=ip:127.0.0.1:{free_port()}")
    assert done.returncode == 3 and "fault: radio:" in done.stdout


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ([], "or one radio"),
        (["--radio=pigeon:1"], "no known kind"),
        (["--radio=sim:127.0.0.1:1", "--save=twin.yaml"], "Remove"),
        (["scenario.yaml", "--name=a"], "applies to --radio"),
        (["scenario.yaml", "--radio=sim:127.0.0.1:1", "--name=z"], 'no node "z"'),
    ],
)
def test_flags_that_do_not_fit_are_named(words, says):
    write()
    done = cli("doctor", *words)
    assert done.returncode == 2 and says in done.stderr
