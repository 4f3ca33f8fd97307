"""What a kind of table declares of a column, and whether a heading names that column."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from otamax.formats.text.reader import Reader
from otamax.formats.text.units import Quantity, plain_unit

IGNORE = "ignore"  # as a new name in `columns`

_BRACKETS = re.compile(r"[(\[（［](.*)[)\]）］]")
_FILLERS = ("mean", "avg", "average", "median", "in", "link", "links", "matrix")


@dataclass(frozen=True)
class Heading:
    """One cell of a table's header."""

    written: str  # as the table has it
    new: str | None = None  # what `columns` has renamed it to

    @classmethod
    def of(cls, cell: str, reader: Reader | None = None) -> "Heading":
        """A cell's heading, renamed if there is a `reader`.

        A key of `columns` may leave out the unit in brackets.
        """
        plain = cls(written := cell.lstrip("# "))
        for spelling in (_as_a_key(written), _as_a_key(plain.name)):
            for old, new in reader.columns.items() if reader else ():
                if _as_a_key(old) == spelling:
                    return cls(written, new)
        return plain

    @property
    def is_renamed(self) -> bool:
        return self.new is not None

    @property
    def text(self) -> str:
        return self.written if self.new is None else self.new

    @property
    def is_ignored(self) -> bool:
        return self.is_renamed and self.text.lower() == IGNORE

    @property
    def name(self) -> str:
        """The heading without its brackets: `Value (°C)` has the name `Value`."""
        return _BRACKETS.sub("", self.text).strip()

    @property
    def bracketed(self) -> str:
        return plain_unit(" ".join(_BRACKETS.findall(self.text)))


def _as_a_key(text: str) -> str:
    """A text as keys of `columns` are compared: letter case and spaces do not matter."""
    return plain_unit(text.lstrip("# ")).replace(" ", "")


def enter_headings(headings: Sequence[Heading], reader: Reader) -> None:
    """Notes a table's headings in the reader, so that a key of `columns` that fits none can be refused."""
    reader.headings += [heading.written for heading in headings if heading.written]
    spellings = {
        _as_a_key(text) for each in headings for text in (each.written, Heading.of(each.written).name)
    }
    reader.renamed |= {old for old in reader.columns if _as_a_key(old) in spellings}


def words_of(text: str) -> list[str]:
    """A heading's words, each once, and none that says nothing of the numbers."""
    words = re.findall(r"[^\W\d_]+|\d+|%", plain_unit(text))
    return [word for word in dict.fromkeys(words) if word not in _FILLERS]


@dataclass(frozen=True)
class Match:
    """How well a heading names a column, and in which unit."""

    rank: int  # of two headings for one column, that of the lower rank is taken
    unit: str  # as it is written, in lower case; empty if there is none


@dataclass(frozen=True, eq=False)
class Column:
    """A column that a kind of table may have.

    A heading names it if it is one of its `headings`, in any letter case and perhaps with a unit.

    >>> x = Column("x", [["x"], ["pos_x"]], Quantity("length", {"m": None, "cm": None}))
    >>> [x.match(Heading.of(text)) for text in ("X [km]", "pos x/cm", "x_max")]
    [Match(rank=0, unit='km'), Match(rank=1, unit='cm'), None]
    """

    name: str
    headings: Sequence[Collection[str]]  # by rank; in lower case, with `_` between words
    quantity: Quantity | None = None  # if its unit matters
    holds_names: bool = False
    if_missing: str = "Add what is missing."  # where no heading could be it

    def match(self, heading: Heading) -> Match | None:
        """How a heading names this column, if it does.

        One that the user has renamed outranks all others, and keeps its unit unless it got one.
        """
        for stem, unit in self._readings(heading):
            for rank, known in enumerate(self.headings):
                if stem in known and heading.is_renamed:
                    return Match(-1, unit or self._unit_of(Heading.of(heading.written)))
                if stem in known:
                    return Match(rank, unit)
        return None

    def _readings(self, heading: Heading) -> Iterator[tuple[str, str]]:
        """Each way to split it into a stem and a unit. A unit in brackets wins over one at the end."""
        spelt = re.sub(r"[ /-]", "_", plain_unit(heading.name))
        yield spelt, heading.bracketed
        stem, _, last = spelt.rpartition("_")
        if stem and self.quantity and last in self.quantity.units:
            yield stem, heading.bracketed or last

    def _unit_of(self, heading: Heading) -> str:
        return list(self._readings(heading))[-1][1]


@dataclass(frozen=True, eq=False)
class WordyColumn(Column):
    """A column whose headings are phrases, such as `Mean RSSI in dBm`. Its `headings` have no `_`."""

    endings: Collection[str] = ()  # the units that a heading may end in, if only to be refused
    only_in: Mapping[str, str] = field(default_factory=dict)  # headings that count in this unit alone

    def _readings(self, heading: Heading) -> Iterator[tuple[str, str]]:
        spelt, bracketed = "".join(words_of(heading.name)), "".join(words_of(heading.bracketed))
        for ending in ("", *self.endings):
            stem, unit = spelt.removesuffix(ending), bracketed or ending
            if spelt.endswith(ending) and self.only_in.get(stem, unit) == unit:
                yield stem, unit

    def _unit_of(self, heading: Heading) -> str:
        units = [word for word in words_of(heading.name)[1:] if word in self.endings and word != "ratio"]
        return "".join(words_of(heading.bracketed)) or "".join(units[-1:])
