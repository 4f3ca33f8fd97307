"""The fonts in which figures draw names of any script, and what stands in for a name that none can draw."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

import matplotlib
from matplotlib import font_manager

DEFAULT_FAMILY = "DejaVu Sans"  # comes with matplotlib
FAMILIES = (
    DEFAULT_FAMILY,
    # Linux
    "Noto Sans",
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    "Noto Sans Arabic",
    "Noto Sans Bengali",
    "Noto Sans Devanagari",
    "Noto Sans Ethiopic",
    "Noto Sans Tamil",
    "Noto Sans Telugu",
    "Noto Sans Thai",
    # Windows
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Nirmala UI",
    "Leelawadee UI",
    "Ebrima",
    # macOS
    "Arial Unicode MS",
)
"""A letter is drawn in the first of these that is installed and has it."""

_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # earlier ones set letter by letter, left to right
_INDIC_TO_BURMESE, _KHMER = range(0x0900, 0x10A0), range(0x1780, 0x1800)
MOST_LETTERS = 16  # of a name; more would squeeze the plot


@contextmanager
def quiet_fonts() -> Iterator[None]:
    """Keeps matplotlib from logging each font whose weight is not the one that it asked for."""
    logger = logging.getLogger(font_manager.__name__)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@cache
@quiet_fonts()
def _letters(family: str) -> frozenset[int]:
    """The code points that a family can draw."""
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):  # not installed, or unreadable
        return frozenset()


def _needs_shaping(letter: str) -> bool:
    """Whether its script runs from right to left, or joins and reorders its letters."""
    is_right_to_left = unicodedata.bidirectional(letter) in ("R", "AL")
    return is_right_to_left or ord(letter) in _INDIC_TO_BURMESE or ord(letter) in _KHMER


def font_for(letter: str) -> str | None:
    """The family that draws a letter. None if it would show as a box, or in the wrong order."""
    if letter == "\n":
        return DEFAULT_FAMILY
    if _needs_shaping(letter) and not _SHAPES_TEXT:
        return None
    return next((family for family in FAMILIES if ord(letter) in _letters(family)), None)


def fonts_for(texts: Iterable[str]) -> list[str]:
    """The families that these texts need, for `font.family`. matplotlib would warn of absent ones."""
    needed = {DEFAULT_FAMILY, *map(font_for, set("".join(texts)))}
    return [family for family in FAMILIES if family in needed]


def _shortened(name: str) -> str:
    half = MOST_LETTERS // 2
    return name if len(name) <= MOST_LETTERS else f"{name[:half]}…{name[1 - half :]}"


def labels_for(names: list[str]) -> list[str]:
    """The nodes' labels in a figure.

    A long name loses its middle. One that cannot be drawn, or then looks like another, is numbered.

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
    """The text with a code, such as \\u6e29, in place of each letter that cannot be drawn."""
    return "".join(
        letter if font_for(letter) else letter.encode("unicode_escape").decode() for letter in text
    )
