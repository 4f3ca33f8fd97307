"""Gets names in any script into a figure: in an installed font that has them, or else as numbers."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

import matplotlib
from matplotlib import font_manager

_OWN_FONT = "DejaVu Sans"  # comes with matplotlib
_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # earlier ones set letter by letter, left to right
_INDIC_TO_BURMESE = range(0x0900, 0x10A0)
MOST_LETTERS = 16  # of a name; more would squeeze the plot


@contextmanager
def quiet_fonts() -> Iterator[None]:
    """matplotlib would tell the terminal of each font whose weight is not the one that it asked for."""
    logger = logging.getLogger(font_manager.__name__)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@cache
def _fonts() -> dict[str, frozenset[int]]:
    """The letters of each installed family. A font of last resort has a box for every letter."""
    found = {}
    for family in sorted({font.name for font in font_manager.fontManager.ttflist}):
        if not family.replace(" ", "").lstrip(".").startswith("LastResort"):
            found[family] = _letters(family)
    return found


@cache
@quiet_fonts()
def _letters(family: str) -> frozenset[int]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):  # removed since, or a bitmap font
        return frozenset()


def _needs_shaping(letter: str) -> bool:
    return unicodedata.bidirectional(letter) in ("R", "AL") or ord(letter) in _INDIC_TO_BURMESE


@cache
def font_for(letter: str) -> str | None:
    """None if it would show as a box, or in the wrong order."""
    if _needs_shaping(letter) and not _SHAPES_TEXT:
        return None
    if letter == "\n" or ord(letter) in _letters(_OWN_FONT):
        return _OWN_FONT
    return next((family for family, letters in _fonts().items() if ord(letter) in letters), None)


def fonts_for(texts: Iterable[str]) -> list[str]:
    families = {font_for(letter) for letter in set("".join(texts))}
    return [_OWN_FONT, *sorted(family for family in families if family and family != _OWN_FONT)]


def _shortened(name: str) -> str:
    half = MOST_LETTERS // 2
    return name if len(name) <= MOST_LETTERS else f"{name[:half]}…{name[1 - half :]}"


def labels_for(names: list[str]) -> list[str]:
    """A long name loses its middle. One that cannot be drawn, or then looks like another, is numbered.

    >>> labels_for(["a", "greenhouse-north-sensor-7", "building-1-of-the-east", "building-2-of-the-east"])
    ['a', 'greenhou…ensor-7', 'node #3', 'node #4']
    """
    labels = list(map(_shortened, names))
    counts = Counter(labels)
    return [
        label if counts[label] == 1 and all(map(font_for, label)) else f"node #{place}"
        for place, label in enumerate(labels, 1)
    ]


def escaped(text: str) -> str:
    """With its code, such as \\u6e29, for each letter that cannot be drawn."""
    return "".join(
        letter if font_for(letter) else letter.encode("unicode_escape").decode() for letter in text
    )
