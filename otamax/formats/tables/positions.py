"""The columns of a position: x, y and z, or latitude and longitude."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from baseband.arrays import Floats
from otamax.errors import InputError
from otamax.formats.limits import MAX_METRES
from otamax.formats.tables.columns import Column
from otamax.formats.tables.table import CellParser, Field, Table
from otamax.formats.text.units import ANGLE, LENGTH

_AXIS_HEADINGS = ("{}_location", "{}_position", "{}_pos", "{}_coord", "pos_{}", "position_{}")
X, Y, Z = (Column(axis, [[axis], [form.format(axis) for form in _AXIS_HEADINGS]], LENGTH) for axis in "xyz")
LATITUDE = Column("latitude", [["latitude"], ["lat"]], ANGLE)
LONGITUDE = Column("longitude", [["longitude"], ["lon", "lng", "long"]], ANGLE)
PLACES = (X, Y, Z, LATITUDE, LONGITUDE)

_MOST = {LATITUDE: 90.0, LONGITUDE: 360.0}
_FLAT_WITHIN_M = 1e6  # a flat map shortens such a distance by 0.4%

AxisField = tuple[Field, CellParser]  # with the reader of its cells


def lacking_axes(named: Mapping[Column, int]) -> list[Column]:
    """The columns that a header lacks to give positions."""
    if LATITUDE in named and LONGITUDE in named:
        return []
    return [axis for axis in (X, Y) if axis not in named]


def is_in_degrees(table: Table) -> bool:
    """Whether positions are latitudes and longitudes.

    Where a table has both kinds, x and y count, unless `columns` has named the others.
    """
    ranks = {field.column: field.rank for field in table.fields}
    if LATITUDE not in ranks or LONGITUDE not in ranks:
        return False
    return not (X in ranks and Y in ranks) or min(ranks[LATITUDE], ranks[LONGITUDE]) < 0


def take_axes(table: Table, in_degrees: bool) -> list[AxisField | None]:
    """Takes the table's columns that go east, north and up."""
    fields = [table.take(column) for column in ((LONGITUDE, LATITUDE, Z) if in_degrees else (X, Y, Z))]
    return [
        (field, table.reader_of(field, _MOST.get(field.column, MAX_METRES))) if field else None
        for field in fields
    ]


@dataclass(frozen=True)
class Origin:
    """The point on the Earth that is at x = 0 and y = 0."""

    longitude: float
    latitude: float

    def metres(self, degrees: Floats, where: Callable[[int], str]) -> Floats:
        """From rows of longitude and latitude to rows of metres east and north. `where` places a row."""
        from pymap3d import geodetic2enu

        east, north, up = geodetic2enu(degrees[:, 1], degrees[:, 0], 0, self.latitude, self.longitude, 0)
        for row in np.flatnonzero(np.sqrt(east**2 + north**2 + up**2) > _FLAT_WITHIN_M)[:1]:
            raise InputError(
                f"{where(row)}: this position is more than {_FLAT_WITHIN_M / 1000:,g} km from the first, "
                f"{self}. If the receiver had no fix, empty its cells."
            )
        return np.round(np.column_stack([east, north]), 6) + 0.0

    def __str__(self) -> str:
        return f"latitude {self.latitude:.10g}, longitude {self.longitude:.10g}"
