"""The keys of a scenario's `topology` that say how to read a file of links."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from sdr_node.config import settings


class LinkFileOptions(Struct, frozen=True):
    """Keys of `topology` that say how to read a file of links. They are gone once it is read."""

    channel: Annotated[int, Meta(ge=0, le=10**6)] | None = None
    noise_dbm: Annotated[float, Meta(ge=-200, le=0, extra={"unit": "dB"})] | None = None
    measure: Literal["gain", "snr", "rssi", "pathloss", "pathgain", "pdr", "adjacency"] | None = None
    unit: str | None = None
    zero_is_link: bool | None = None
    min_pdr: settings.Share | None = None
    over_time: bool | None = None
