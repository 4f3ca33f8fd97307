import re
from pathlib import Path

import pytest

from otamax.bench.keys import make_keys
from sdr_node.host.access import load_key

pytestmark = pytest.mark.portable


def public_keys(names):
    return [load_key(Path("keys"), name, secret=True)[0] for name in names]


def test_key_files_are_apart_and_allowed_on_every_file_system():
    names = ["A", "a", "con", "NUL.1", "com1", "b", ".", "é" * 64]
    make_keys(Path("keys"), names)
    files = [path.name for path in Path("keys/nodes").iterdir()]
    assert len({name.lower() for name in files}) == 2 * len(names) == 2 * len(set(public_keys(names)))
    assert not [name for name in files if re.match(r"(?i)(con|nul|com1)\.", name)] and "b.key" in files


def test_a_key_that_is_there_stays_when_a_namesake_is_added():
    make_keys(Path("keys"), ["A"])
    before = public_keys("A")
    assert make_keys(Path("keys"), ["a", "A"]) == ["a"] and make_keys(Path("keys"), ["a", "A"]) == []
    assert public_keys("A") == before != public_keys("a")
    assert len({path.name.lower() for path in Path("keys/nodes").iterdir()}) == 4
