"""Makes the manual's pictures that show one run or one frame, and so have no table behind them."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from experiments import tutorial
from experiments.drawings import analog, digital, over_time, paper
from experiments.experiment import ROOT
from otamax.errors import InputError
from otamax.views.plots.style import styled

ABOUT = "The pictures of the frames, the protocols, the demo, the robots and the tutorial"

DRAWINGS = {
    "air": analog.adding_in_the_air,
    "frame": analog.analog_frame,
    "value-frame": digital.value_frame,
    "lanes": digital.lanes,
    "seats": digital.acks,
    "exact-over-time": over_time.exact,
    "follow": over_time.follow,
    "authorisations": paper.authorisations,
    "paper-graphs": paper.graphs,
}
REPORT_PIXELS = "1000,830"


def _photograph(page: Path, picture: Path) -> None:
    if (browser := shutil.which("chromium")) is None:
        raise InputError("the picture of the report needs the browser `chromium`. Install it.")
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--user-data-dir={page.parent}/profile"]
    flags += ["--disable-background-networking", f"--window-size={REPORT_PIXELS}", f"--screenshot={picture}"]
    subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True)


def _draw_demo_and_robots(images: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "examples/rendezvous.py", folder)
        tutorial.output_of("otamax demo --out demo && python rendezvous.py --gif robots.gif", Path(folder))
        shutil.copyfile(Path(folder, "robots.gif"), images / "rendezvous.gif")
        _photograph(Path(folder, "demo/finite-time/report/report.html"), images / "report.png")


def draw_all(docs: Path) -> None:
    for name, drawing in DRAWINGS.items():
        with styled():
            drawing().savefig(docs / f"img/{name}.png")
    _draw_demo_and_robots(docs / "img")
    tutorial.run(docs / "tutorial.md")
