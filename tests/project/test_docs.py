"""Runs every example in the README and the manual, page by page and in order.

A block with a file name after its language is saved under that name. `console` blocks change the system
or need other hosts, and only the pages in hardware/ and deploy/ have them.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import otamax
from otamax.record import layout
from tests.support import EXAMPLES, PATIENCE_S, ROOT, VALUES, free_port

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    ROOT / "hardware/README.md",
    ROOT / "deploy/README.md",
]
BLOCK = re.compile(r"^( *)```(\w*) ?(\S*)\n(.*?)^\1```", re.M | re.S)
SMALLER = {
    r"--trials \d\d+": "--trials 1",
    r"--rounds \d\d\d+": "--rounds 2",
    r"--for 30": "--for 1",
    r"(otamax reproduce.*?)( --networks \d+)?\n": r"\1 --networks 1\n",
    r"(--vary \S+?=[^,\s]+,[^,\s]+)\S*": r"\1",
}
# `./run` itself is what starts these tests. Here it neither installs nor starts them again, and it
# leaves the demo to test_commands.py.
RUN = f"""#!/bin/sh
[ "$*" = demo ] && exit
[ "$1" = test ] || exec otamax "$@"
shift
cd "{ROOT}" && exec python -m pytest -p no:cacheprovider --collect-only "$@" tests/otamax/test_bench_radios.py
"""


def blocks(page):
    return [
        (kind, name, re.sub(f"^{indent}", "", text, flags=re.M))
        for indent, kind, name, text in BLOCK.findall(page.read_text())
    ]


def label(page):
    return str(page.relative_to(ROOT))


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with Path("output.txt").open("w") as output:
        process = subprocess.Popen(
            ["bash", "-ec", script],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | {"PATH": path},
            start_new_session=True,
        )
    try:
        assert process.wait(2 * PATIENCE_S) == 0, script + Path("output.txt").read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def needs(page):
    return [pytest.mark.pluto] * any("pluto" in text for _, _, text in blocks(page))


@pytest.mark.parametrize("page", [pytest.param(p, marks=needs(p), id=label(p)) for p in PAGES if blocks(p)])
def test_every_example_runs(page, plutos):
    uris = plutos(VALUES | {"d": 20}, channel={"fading": "none"}).uris
    swaps = dict(zip((f"serial:{letter * 4}" for letter in "ABCD"), uris, strict=True))
    swaps |= {port: str(free_port()) for port in ("5570", "5571", "5572", "5573", "8786")}
    swaps["30431"] = str(
        20_000 + os.getpid() % 1000 * 10
    )  # six in a row, below those that the system hands out

    def on_loopback(text):
        text = re.sub("|".join(swaps), lambda match: swaps[match[0]], text)
        text = text.replace("init bench.yaml", f"init bench.yaml --radio={uris[0]} --radio={uris[1]}")
        assert not re.search(r"serial:|usb:|ip:(?!127\.0\.0\.1:)", text)
        return text

    for folder in ("examples", "deploy", "hardware"):
        shutil.copytree(ROOT / folder, folder)
    for path in Path("hardware").glob("*.yaml"):
        path.write_text(on_loopback(path.read_text()))
    Path("run").write_text(RUN)
    Path("run").chmod(0o755)
    for kind, name, text in blocks(page):
        if kind in ("sh", "python", "yaml", "csv"):
            text = on_loopback(text)
        if name:
            Path(name).write_text(text)
        if kind == "sh":
            for pattern, smaller in SMALLER.items():
                text = re.sub(pattern, smaller, text)
            shell(text)
        elif kind == "python" and not name:
            Path("example.py").write_text(text)
            shell("python example.py")
        elif kind == "yaml":
            Path("example.yaml").write_text(text)
            assert otamax.simulate(otamax.load_scenario("example.yaml"))[0].status == "agreed"
        elif kind == "json":
            assert text.strip() in Path("output.txt").read_text().splitlines() and json.loads(text)
        else:
            assert (
                name or kind == "text" or (kind == "console" and page.parent.name in ("hardware", "deploy"))
            )


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_manual_names_every_key_and_column():
    def missing(page, names):
        return [
            name for name in names if not re.search(rf"[`.{{]{name}[`:]", (ROOT / "docs" / page).read_text())
        ]

    settings = otamax.load_scenario(EXAMPLES / "bench.yaml").to_dict()
    keys = [
        *settings,
        *(key for section in ("channel", "radio", "frame", "receiver") for key in settings[section]),
    ]
    assert missing("scenario.md", set(keys) - {"topology"}) == []
    assert missing("commands.md", otamax.Result.__dataclass_fields__) == []
    assert missing("records.md", layout.KEYS + layout.COLUMNS) == []


@pytest.mark.parametrize(
    "path", [*sorted(EXAMPLES.glob("*.yaml")), *sorted(ROOT.glob("hardware/*.yaml"))], ids=label
)
def test_every_bundled_scenario_simulates(path):
    (result,) = otamax.simulate(otamax.load_scenario(path), level="ideal")
    assert (result.status == "agreed") == (path.stem != "paper-1")
