"""Gets a table's lines from where a scenario has them: a file, text in a key, or a pandas DataFrame."""

from pathlib import Path
from typing import Any

from otamax.errors import InputError
from otamax.formats.limits import MAX_TABLE_ROWS
from otamax.formats.tables.sheet import Sheet
from otamax.formats.tables.table import INDEX_OF_NAMES, INDEX_OF_TIMES
from otamax.formats.text.reader import Reader, locate
from otamax.formats.text.tree import Item


def is_dataframe(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "to_csv")


def dataframe_as_text(frame: Any, key: str) -> str:
    """A DataFrame as CSV for the scenario's `key`. Its index is a column, unless it only numbers the rows."""
    if len(frame) > MAX_TABLE_ROWS:
        raise InputError(f"`{key}`: more than the limit of {MAX_TABLE_ROWS:,} rows. Keep fewer.")
    if frame.columns.nlevels > 1:
        raise InputError(f"`{key}`: the DataFrame has several levels of columns. Give it one.")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns), allow_duplicates=True)
    elif key == "nodes" or frame.index.dtype.kind == "O":
        frame = frame.reset_index(names=INDEX_OF_NAMES if frame.index.nlevels == 1 else None)
    elif frame.index.dtype.kind in "fmM":
        frame = frame.reset_index(names=INDEX_OF_TIMES)
    seconds = frame.apply(lambda column: column.dt.total_seconds() if column.dtype.kind == "m" else column)
    return str(seconds.to_csv(index=False, lineterminator="\n"))


def is_text(item: Item) -> bool:
    """Whether a key holds the table itself, and not its file's name."""
    return isinstance(item.value, str) and "\n" in item.value


def sheet_of(
    item: Item, key: str, folder: Path, reader: Reader, what: str, limit: int | None = None
) -> tuple[Sheet, str]:
    """The table that `item` holds or names, and what the resolved scenario has for it."""
    if is_text(item):
        return Sheet(f"`{key}`", reader.lines(str(item.value), f"`{key}`")), str(item.value)
    path = locate(item, folder, what)
    return Sheet(str(path), reader.lines(path, str(path), limit)), str(path.resolve())
