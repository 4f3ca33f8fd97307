"""A study's rows as CSV text, in which a spreadsheet takes no cell for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence

from otamax.files import as_text
from otamax.studies.measure import Row


def to_csv(rows: Iterable[Row], columns: Sequence[str], header: bool = True) -> str:
    """These `columns` of the rows. None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row[column]) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A value as it is written: text is escaped, unless it is a number such as -3."""
    if not isinstance(value, str):
        return value
    try:
        float(value)
    except ValueError:
        return as_text(value)
    return value


def text_of(cell: str) -> str:
    """The text that `to_csv` wrote as this cell."""
    return cell[1:] if as_text(cell[1:]) == cell else cell
