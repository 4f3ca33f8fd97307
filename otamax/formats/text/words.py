"""Checks the names that users give, and words the quotes and suggestions in errors about them."""

import difflib
import unicodedata
from collections.abc import Iterable

from otamax.errors import InputError
from otamax.formats.limits import MAX_NAME_LENGTH
from otamax.words import list_some


def node_name(text: str, where: str) -> str:
    """A text as a node's name: stripped, normalised and checked."""
    # An accent may be one character or two, depending on the system that saved the file.
    name = unicodedata.normalize("NFC", text.strip())
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InputError(
            f'{where}: "{shorten(name)}" cannot be a name. Use 1 to {MAX_NAME_LENGTH} printable characters.'
        )
    return name


def did_you_mean(word: str, choices: Iterable[str]) -> str | None:
    """A hint, if the word is spelt nearly like one of the choices."""
    lowered = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower()[:100], lowered, n=1)
    return f'Did you mean "{lowered[close[0]]}"?' if close else None


def described(given: object) -> str:
    """Whatever a program has passed, as an error shows it."""
    try:
        return shorten(repr(given))
    except ValueError:  # Python prints no whole number of thousands of digits
        return "a very long number"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A hint for an unknown word: the choice that is spelt like it, or else the list of them."""
    known = list(choices)
    if hint := did_you_mean(word, known):
        return hint
    return f"Choose from {', '.join(known[:24])}{', ...' if len(known) > 24 else ''}."


def suggest_node(name: str, names: Iterable[str]) -> str:
    """A hint for a value that is given under a name which no node has."""
    by_index = " A pandas Series gives its values by its index. To give them in order, pass its `to_numpy()`."
    return suggest(name, names) + (by_index if name.isdecimal() else "")


def shorten(text: str) -> str:
    """Input that an error quotes, made safe for one line of a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60]) + (
        "..." if len(text) > 60 else ""
    )


def quote_some(texts: Iterable[str], most: int = 20) -> str:
    return list_some([f'"{shorten(text)}"' for text in texts], most)


def numbered(count: int) -> list[str]:
    """The names of nodes that were given none."""
    return [f"n{number + 1}" for number in range(count)]


def warn_of_twins(names: Iterable[str], label: str) -> list[str]:
    """A warning if two names differ only in case or punctuation, as after a slip in one row."""
    first: dict[str, str] = {}
    plain = {name: unicodedata.normalize("NFKC", name).casefold().strip(".,;: ") for name in names}
    return [
        f'{label}: "{first[key]}" and "{name}" are read as two nodes. If they are one, spell it alike.'
        for name, key in plain.items()
        if first.setdefault(key, name) != name
    ][:1]
