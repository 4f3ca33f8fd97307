"""Runs every example in the README and the manual, page by page and in order.

A block with a file name after its language is saved under that name. A `text output` block is what the block
before it prints. `console` blocks change the system or need other hosts, and only the pages in hardware/ and
deploy/ have them.
"""

import ast
import contextlib
import inspect
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import channel_sim
import otamax
import sdr_node
from experiments import tutorial
from otamax.record import layout
from tests import warm_start
from tests.support import BIN, EXAMPLES, PATIENCE_S, ROOT, VALUES, free_port

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "hardware/README.md",
    ROOT / "deploy/README.md",
]
OUTSIDE_A_CLONE = ("python.md", "tutorial.md")
COLD = (ROOT / "README.md", ROOT / "docs/commands.md")  # only a fresh process shows a missing import
FORKING = Path(".forking")
BLOCK = re.compile(r"^( *)```(\w*) ?(\S*)\n(.*?)^\1```", re.M | re.S)
BEYOND_LOOPBACK = re.compile(
    r"""serial: | usb:
    | ip:(?!127\.0\.0\.1: | "\ \+\ uri)  # a driver may put this before the address that it is given
    | adi:(?!127\.0\.0\.1: | "\))  # the scheme of the manual's own driver, which that strips
    | Pluto\(\)  # pyadi-iio's default address""",
    re.X,
)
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
cd "{ROOT}" || exit
exec python -m pytest -p no:cacheprovider --collect-only "$@" tests/otamax/bench/test_bench_radios.py
"""


def blocks(page):
    return [
        (kind, name, re.sub(f"^{indent}", "", text, flags=re.M))
        for indent, kind, name, text in BLOCK.findall(page.read_text())
    ]


def label(page):
    return str(page.relative_to(ROOT))


def write_forking_commands():
    """In the shell, these take the place of the installed commands. See warm_start.py."""
    python = shlex.join(warm_start.stand_in())
    FORKING.mkdir()
    for name in ("otamax", "sdr-node", "channel-sim"):
        (FORKING / name).write_text(f'#!/bin/sh\nexec {python} "{BIN / name}" "$@"\n')
    (FORKING / "python").write_text(
        f'#!/bin/sh\ncase $1 in *.py) exec {python} "$@" ;; esac\nexec "{sys.executable}" "$@"\n'
    )
    for command in FORKING.iterdir():
        command.chmod(0o755)


def shell(script):
    path = os.pathsep.join(map(str, (FORKING.resolve(), BIN, os.environ["PATH"])))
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


def words_of(output):
    """Numbers differ with the processor, and with the fewer trials that run here."""
    return set(re.findall(r"[^\W\d]{2,}", output))


def marks(page):
    needs_libiio = any("pluto" in text for _, _, text in blocks(page))
    return [pytest.mark.pluto] * needs_libiio + [pytest.mark.cold] * (page in COLD)


@pytest.mark.parametrize("page", [pytest.param(p, marks=marks(p), id=label(p)) for p in PAGES if blocks(p)])
@pytest.mark.usefixtures("draft")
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
        assert not BEYOND_LOOPBACK.search(text)
        return text

    for folder in () if page.name in OUTSIDE_A_CLONE else ("examples", "deploy", "hardware"):
        shutil.copytree(ROOT / folder, folder)
    for path in Path("hardware").glob("*.yaml"):
        path.write_text(on_loopback(path.read_text()))
    if warm_start.is_on():
        write_forking_commands()
    Path("run").write_text(RUN)
    Path("run").chmod(0o755)
    for kind, name, text in blocks(page):
        if kind in ("sh", "python", "yaml", "csv"):
            text = on_loopback(text)
        if name == tutorial.OUTPUT:
            assert text and words_of(text) <= words_of(Path("output.txt").read_text())
        elif name:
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
                name
                or kind in ("text", "math")
                or (kind == "console" and page.parent.name in ("hardware", "deploy"))
            )


@pytest.mark.parametrize(
    "text",
    [
        'adi.Pluto("ip:pluto.local")',
        'adi.Pluto("ip:")',
        "adi.Pluto()",
        "radio: adi:192.0.2.1",
        "--radio usb:1.5.5",
    ],
)
def test_an_example_that_would_look_for_a_real_radio_is_not_run(text):
    assert BEYOND_LOOPBACK.search(text)


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)# ]*)#?([^) ]*)[^)]*\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def documented_signatures():
    """By name, such as `Network.ask`."""
    text = "".join(text for page in PAGES for _, name, text in blocks(page) if name == "signatures")
    found = re.findall(r"^([\w.]+)(\(.*?\) -> .*?)$", text, re.M | re.S)
    return {name: ast.parse(f"def f{rest}: ...").body[0].args for name, rest in found}


def test_the_manual_gives_every_function_with_its_arguments_and_defaults():
    documented, public = documented_signatures(), {name: getattr(otamax, name) for name in otamax.__all__}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    for kind in ("Network", "Trial", "Record", "Scenario", "Node", "Answer"):
        methods = inspect.getmembers(public[kind], inspect.isfunction)
        functions |= {f"{kind}.{name}": method for name, method in methods if not name.startswith("_")}
    assert set(documented) == set(functions)
    for name, arguments in documented.items():
        given = [*arguments.args, *arguments.kwonlyargs]
        assert all(argument.annotation for argument in given)
        for argument in given:
            argument.annotation = None
        stated = inspect.signature(eval(f"lambda {ast.unparse(arguments)}: 0")).parameters.values()
        real = [p for p in inspect.signature(functions[name]).parameters.values() if p.name != "self"]
        assert [(p.name, p.kind, p.default) for p in stated] == [(p.name, p.kind, p.default) for p in real]


def test_the_citation_names_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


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


@pytest.mark.parametrize("package", [otamax, sdr_node, channel_sim], ids=lambda package: package.__name__)
def test_help_explains_every_public_name_and_each_functions_arguments(package):
    for thing in (getattr(package, name) for name in package.__all__):
        assert vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__, thing
    for function in (otamax.simulate, otamax.run_bench, otamax.sweep):
        arguments = list(inspect.signature(function).parameters)[1:]
        assert [name for name in arguments if f"`{name}" not in function.__doc__] == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(([^)#]*\.md)", (ROOT / "README.md").read_text()))
    assert linked == {label(page) for page in PAGES[1:]}
