"""Puts the stored results into the manual.

A page's text between `<!-- results: NAME -->` and `<!-- end -->` is that experiment's table. A plot notes the
digest of the rows that it was drawn from, since the same plot has other bytes with another matplotlib.
"""

import hashlib
import json
import re
from functools import partial
from importlib.metadata import version
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from experiments import store
from experiments.catalogue import EXPERIMENTS
from experiments.headlines import headlines
from otamax import files
from otamax.errors import InputError
from otamax.studies.measure import Row

BLOCK = re.compile(r"(<!-- results: (\S+) -->\n).*?(<!-- end -->)", re.S)
HEADLINES = "headlines"
_DRAWN_FROM = "Drawn from"


def pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted(root.glob("docs/**/*.md"))]


def _table(root: Path, page: Path, name: str) -> str:
    if name == HEADLINES:
        return headlines(partial(store.read, root))
    table = EXPERIMENTS[name].table if name in EXPERIMENTS else None
    if table is None:
        raise InputError(f'{page}: no experiment "{name}" has a table. ./run results --list names them.')
    rows = store.read(root, name)
    return table(rows) + _note_on_release(rows)


def _note_on_release(rows: list[Row]) -> str:
    """A line that keeps an earlier release's rows from passing for this one's."""
    release = rows[0]["release"]
    return "" if release == version("otamax") else f"\n\nMeasured with release {release}."


def _filled(root: Path, page: Path) -> str:
    """A page's text, with each table made anew from the stored results."""
    text = page.read_text(encoding="utf-8")
    return BLOCK.sub(lambda block: f"{block[1]}{_table(root, page, block[2])}\n{block[3]}", text)


def _digest(root: Path, name: str) -> str:
    return hashlib.sha256(json.dumps(store.read(root, name)).encode()).hexdigest()


def _plot_is_current(root: Path, name: str, path: Path) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as image:
        return image.info.get(_DRAWN_FROM) == _digest(root, name)


def _draw(root: Path, name: str, path: Path) -> None:
    plot, note = EXPERIMENTS[name].plot, PngInfo()
    assert plot is not None
    plot(store.read(root, name), path)
    note.add_text(_DRAWN_FROM, _digest(root, name))
    with Image.open(path) as image:
        image.convert("RGB").save(path, pnginfo=note, optimize=True)


def outdated(root: Path) -> list[Path]:
    """The pages and plots that differ from the stored results."""
    plots = {name: root / f"docs/img/{name}.png" for name, one in EXPERIMENTS.items() if one.plot}
    texts = [page for page in pages(root) if _filled(root, page) != page.read_text(encoding="utf-8")]
    return texts + [path for name, path in plots.items() if not _plot_is_current(root, name, path)]


def update(root: Path) -> list[Path]:
    """Rewrite the pages and plots that differ from the stored results, and return their paths."""
    changed = outdated(root)
    for path in changed:
        if path.suffix == ".png":
            _draw(root, path.stem, path)
        else:
            files.replace(path, _filled(root, path))
    return changed
