import gc
import os
import shutil
import signal
import subprocess
import sys
from functools import cache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or hundreds of processes would each compile the project

import pytest
from hypothesis import HealthCheck, settings

from experiments import GNURADIO_PYTHON
from otamax.engine.threads import cores
from tests import shortcuts, warm_start
from tests.support import Plutos, Processes

NEEDS = ("pluto", "browser", "systemd", "hosts", "gnuradio")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job, which pytest may be, ignores Ctrl-C. The commands would inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--radio",
        "--pluto",
        action="append",
        default=[],
        metavar="URI",
        help="run the bench tests on this radio",
    )
    parser.addoption("--frequency-mhz", type=float, default=915, help="the bench tests' carrier")
    parser.addoption("--half-duplex", action="store_true", help="run the bench tests in half duplex")
    parser.addoption("--cold", action="store_true", help="start every command afresh, and not as a fork")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    if len(config.getoption("--radio")) == 1:
        raise pytest.UsageError("the bench tests need at least two radios: --radio URI --radio URI")
    if config.getoption("--radio"):
        config.option.numprocesses = 0  # one test at a time may own the radios
        config.option.markexpr = "bench"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return cores() + 1  # many tests spend their time waiting for a process


def pytest_ignore_collect(collection_path, config):
    """The quick check imports only modules with such tests, and so needs none of the others' packages."""
    if config.option.markexpr.startswith("not slow") and collection_path.match("test_*.py"):
        text = collection_path.read_text(encoding="utf-8")
        return None if "mark.quick" in text or "mark.portable" in text else True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """All is slow that is not marked quick. The longest go first, so that none runs alone at the end."""
    for item in items:
        if not item.get_closest_marker("quick") or any(map(item.get_closest_marker, NEEDS)):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.parent.name != "project")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search every library again


@cache
def _lacks(marker):
    if marker == "pluto":
        works = subprocess.run([sys.executable, "-c", "import adi"], capture_output=True).returncode == 0
        return None if works and shutil.which("iio_info") else "libiio (apt-get install libiio0 libiio-utils)"
    if marker == "browser":
        found = shutil.which("chromium") and shutil.which("chromedriver")
        return None if found else "Chromium (apt-get install chromium chromium-driver)"
    if marker == "gnuradio":
        probe = ["sh", "-c", f"{GNURADIO_PYTHON} -c 'import gnuradio.iio'"]
        return (
            "GNU Radio (apt-get install gnuradio)"
            if subprocess.run(probe, capture_output=True).returncode
            else None
        )
    if marker == "systemd":
        return None if shutil.which("systemd-analyze") else "systemd-analyze"
    allowed = shutil.which("ip") and shutil.which("nft") and os.geteuid() == 0
    if allowed and subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0:
        return None
    return "root, iproute2 and nftables, for network namespaces"


def pytest_runtest_setup(item):
    if item.config.getoption("--radio"):
        return  # the radios' own driver says what it lacks
    for marker in NEEDS:
        if item.get_closest_marker(marker) and (lack := _lacks(marker)):
            (pytest.fail if item.config.getoption("--no-skips") else pytest.skip)(f"needs {lack}")


def pytest_terminal_summary(terminalreporter):
    reasons = [
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", [])
    ]
    for reason in sorted(set(reasons)):
        terminalreporter.write_sep(
            "!", f"{reasons.count(reason)} TESTS DID NOT RUN: {reason}", red=True, bold=True
        )


@pytest.fixture(autouse=True)
def _warm_start(request, monkeypatch):
    """Only on Linux is a fork safe after these imports. Real radios get the commands as users start them."""
    options = request.config.option
    if sys.platform == "linux" and not (options.cold or options.radio or "cold" in request.keywords):
        warm_start.switch_on(monkeypatch.setattr)


@pytest.fixture
def undrawn(monkeypatch):
    """For a test that looks at none of a sweep's figures, which take two seconds."""
    shortcuts.take(shortcuts.undrawn, monkeypatch)


@pytest.fixture
def draft(monkeypatch):
    """For a test that has figures drawn but does not look at them, nor at what a report's twin predicts."""
    shortcuts.take(shortcuts.draft, monkeypatch)


@pytest.fixture
def browser(tmp_path):
    from tests.browsing import chromium

    with chromium(tmp_path) as driver:
        yield driver


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OTAMAX_STATE_DIR", f"{tmp_path}-state")


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.end()


@pytest.fixture
def plutos():
    """Makes virtual Plutos inside the test's process, where their state can be seen."""
    made = []

    def make(nodes=2, **settings):
        made.append(Plutos(nodes, **settings))
        return made[-1]

    yield make
    for servers in made:
        servers.close()
