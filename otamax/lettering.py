"""Gets names in any script into a figure: in an installed font that has them, or else as numbers."""

import unicodedata
from collections.abc import Iterable
from functools import cache

import matplotlib
from matplotlib import font_manager

_OWN_FONT = "DejaVu Sans"  # comes with matplotlib
_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # earlier ones set letter by letter, left to right
_INDIC_TO_BURMESE = range(0x0900, 0x10A0)


@cache
def _fonts() -> dict[str, frozenset[int]]:
    """The letters of each installed family. A font of last resort has a box for every letter."""
    found = {}
    for family in sorted({font.name for font in font_manager.fontManager.ttflist}):
        if not family.replace(" ", "").lstrip(".").startswith("LastResort"):
            found[family] = _letters(family)
    return found


@cache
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


def labels_for(names: list[str]) -> list[str]:
    """A name that cannot be drawn becomes its place in the list: `node #3`."""
    return [name if all(map(font_for, name)) else f"node #{place}" for place, name in enumerate(names, 1)]


def escaped(text: str) -> str:
    """With its code, such as \\u6e29, for each letter that cannot be drawn."""
    return "".join(
        letter if font_for(letter) else letter.encode("unicode_escape").decode() for letter in text
    )
