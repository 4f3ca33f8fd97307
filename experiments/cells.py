"""Formats numbers and rows as the Markdown tables of the manual."""

import math
from collections.abc import Callable, Mapping, Sequence

from otamax.studies.measure import Row

Column = Callable[[Row], object]

NOTHING = "–"


def _minus(text: str) -> str:
    return text.replace("-", "−")


def percent(share: float | None) -> str:
    """A share in per cent: two digits from 1% on, and hundredths below. Above 99%, they show the rest."""
    if share is None:
        return NOTHING
    size = abs(100 * share)
    decimals = 0 if size in (0, 100) or 9.95 <= size < 99 else 1 if 0.995 <= size < 99.95 else 2
    return _minus(f"{100 * share:z.{decimals}f}%")


def number(value: float | None) -> str:
    """A number as text: whole from 100 on, and otherwise with three digits at most."""
    if value is None:
        return NOTHING
    return _minus(f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2) + 0:.3g}")


def with_interval(key: str, text: Callable[[float | None], str] = number) -> Column:
    """A column that shows an estimate with its interval, if it has one."""

    def cell(row: Row) -> str:
        if row[f"{key}_low"] is None:
            return text(row[key])
        return f"{text(row[key])} ({text(row[f'{key}_low']).removesuffix('%')} to {text(row[f'{key}_high'])})"

    return cell


def plain(key: str, text: Callable[[float | None], str] = number) -> Column:
    return lambda row: text(row[key])


def label(key: str) -> Column:
    return lambda row: row[key]


def protocol(row: Row) -> str:
    return f"`{row['protocol']}`"


def markdown(rows: Sequence[Row], columns: Mapping[str, Column]) -> str:
    """A table of these rows. A column that is the same in all of them is said once, below it."""
    texts = {heading: [str(cell(row)) for row in rows] for heading, cell in columns.items()}
    constant = {
        heading: cells[0] for heading, cells in texts.items() if len(rows) > 1 and len(set(cells)) == 1
    }
    varying = {heading: cells for heading, cells in texts.items() if heading not in constant}
    head, *body = (f"| {' | '.join(line)} |" for line in [varying, *zip(*varying.values(), strict=True)])
    table = "\n".join([head, "|---" * len(varying) + "|", *body])
    if not constant:
        return table
    return (
        f"{table}\n\nIn every row: "
        + "; ".join(f"{key.lower()} {text}" for key, text in constant.items())
        + "."
    )


def merged(rows: Sequence[Row], labels: Mapping[str, Column], columns: Mapping[str, Column]) -> str:
    """A table in which rows with equal `columns` become one, if they are every combination of `labels`."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(cell(row) for cell in columns.values()), []).append(row)
    lines: list[Row] = []
    for results, group in groups.items():
        names = [list(dict.fromkeys(str(cell(row)) for row in group)) for cell in labels.values()]
        named = [[", ".join(values) for values in names]]
        if math.prod(map(len, names)) != len(group):
            named = [[str(cell(row)) for cell in labels.values()] for row in group]
        lines += [
            dict(zip([*labels, *columns], [*row_labels, *results], strict=True)) for row_labels in named
        ]
    return markdown(lines, {heading: label(heading) for heading in lines[0]})
