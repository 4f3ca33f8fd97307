"""The one table of what a link's number can be: its names, its units, its SNR, and what is plausible."""

import math
from dataclasses import dataclass
from typing import Literal, TypeVar

from baseband.arrays import Floats
from otamax.formats.text.units import DB, POWERS, RATIOS, SHARES, Quantity, Unit

Level = TypeVar("Level", float, Floats)


@dataclass(frozen=True, eq=False)
class Measure(Quantity):
    """One thing that a link's number can be, such as an RSSI.

    Levels are in its default unit. Its `headings` have no spaces or marks.
    """

    name: str  # as the key `measure` takes it
    headings: tuple[str, ...]
    # What a level counts from: the SNR of a link of 0 dB, the noise, or 1 mW. None if it is no strength.
    counts_from: Literal["channel.snr_db", "noise", "dBm"] | None = None
    sign: int = 1  # −1 if a higher number is a weaker link
    plausible: tuple[float, float] = (0, 1)  # for each link
    some_within: tuple[float, float] = (-math.inf, math.inf)  # not all links lie on one side of this
    if_too_low: str = ""  # the likely cause, and the key that settles it
    if_too_high: str = ""

    @property
    def is_strength(self) -> bool:
        return self.counts_from is not None

    def snr_db(self, level_db: Level, channel_snr_db: float, noise_dbm: float) -> Level:
        """The SNR of a link of this level.

        One with no strength has the channel's, and a path begins at a sender of 0 dBm.
        """
        if self.counts_from == "dBm":
            return self.sign * level_db - noise_dbm
        return level_db if self.counts_from == "noise" else channel_snr_db + level_db

    def doubt(self, lowest: float, highest: float) -> Literal["low", "high"] | None:
        """Whether a file whose levels span this is too low or too high to be this measure."""
        if lowest < self.plausible[0] or highest < self.some_within[0]:
            return "low"
        return "high" if highest > self.plausible[1] or lowest > self.some_within[1] else None

    def likely_cause(self, lowest: float, highest: float) -> str:
        """The advice that goes with a `doubt`.

        A sign that is wrong for the whole file is so for every link.
        """
        is_low = self.doubt(lowest, highest) == "low"
        if lowest < 0 < highest and self.plausible[0 if is_low else 1] == 0:
            return f"Other links of the file have the right sign, so correct this one. {_FILLER}"
        return self.if_too_low if is_low else self.if_too_high


_FILLER = "If a number stands for no link, leave its cell empty."
_TABLE = (
    Measure(
        "gain",
        RATIOS,
        "gain",
        ("gain",),
        "channel.snr_db",
        plausible=(-200, 100),
        some_within=(-45, 45),
        if_too_low="A gain counts from `channel.snr_db`. If these are whole paths' gains or RSSI, set "
        f"`measure: pathgain`. {_FILLER}",
        if_too_high="If these are path losses, set `measure: pathloss`, and if they are SNRs, `measure: "
        "snr`. If they are not in dB, set `unit: linear`.",
    ),
    Measure(
        "SNR",
        RATIOS,
        "snr",
        ("snr", "signaltonoiseratio", "signaltonoise"),
        "noise",
        plausible=(-200, 120),
        some_within=(-30, 120),
        if_too_low=f"If these are received powers in dBm, set `measure: rssi`. {_FILLER}",
        if_too_high="If they are not in dB, set `unit: linear`.",
    ),
    Measure(
        "RSSI",
        POWERS,
        "rssi",
        ("rssi", "rss", "rxpower", "receivedpower"),
        "dBm",
        plausible=(-200, 0),
        some_within=(-150, 0),
        if_too_low=f"If the unit is another, set `unit`. {_FILLER}",
        if_too_high="No receiver sees that. If the minus sign is missing, set `measure: pathloss`. If these "
        "are dB over the noise, set `measure: snr`. If they are milliwatts, set `unit: mW`.",
    ),
    Measure(
        "path loss",
        RATIOS,
        "pathloss",
        ("pathloss", "attenuation"),
        "dBm",
        sign=-1,
        plausible=(0, 250),
        some_within=(1, 150),
        if_too_low="If the minus sign is part of these numbers, or they are shares of the power that "
        "arrives, set `measure: pathgain`.",
        if_too_high=f"If they are not in dB, set `unit: linear`. {_FILLER}",
    ),
    Measure(
        "path gain",
        RATIOS | {"dbm": DB},
        "pathgain",
        ("pathgain", "channelgain"),
        "dBm",
        plausible=(-250, 0),
        some_within=(-150, 0),
        if_too_low=_FILLER,
        if_too_high="No path amplifies. If these are losses, set `measure: pathloss`, and if they count from "
        "`channel.snr_db`, `measure: gain`. If they are not in dB, set `unit: linear`.",
    ),
    Measure("delivery ratio", SHARES, "pdr", ("pdr", "prr", "deliveryratio"), plausible=(0, 100)),
    Measure("adjacency", {"": Unit("none")}, "adjacency", ("adjacency", "connected")),
)

MEASURES = {measure.name: measure for measure in _TABLE}
"""Where a file has several, the one that comes first here is taken."""

WHICH_MEASURE = f"Say what it holds with `measure` in `topology`: {', '.join(MEASURES)}."
