"""The HTML table by which results, records and sweeps show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 12


def _cell(value: object) -> str:
    return escape("" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value))


def html_table(
    caption: str, header: Sequence[str], rows: Sequence[Iterable[object]], notes: Sequence[str] = ()
) -> str:
    """A table of the first few rows, with the first few `notes` below it."""
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{_cell(v)}</td>" for v in row) + "</tr>" for row in rows[:_MOST_ROWS]
    )
    more = [f"... and {len(rows) - _MOST_ROWS} more rows"] if len(rows) > _MOST_ROWS else []
    foot = "".join(f"<p>{escape(note)}</p>" for note in [*more, *notes[:5]])
    return f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>{foot}"
