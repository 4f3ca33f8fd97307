"""Reads and checks the keys of a scenario that depend on no table, and `encoding` and `columns`."""

import codecs
from collections.abc import Collection
from contextlib import suppress
from typing import TypeVar

from msgspec import structs

from channel_sim.config import FadingKind
from channel_sim.models.interference import load_recording
from otamax.formats.text.reader import Reader
from otamax.formats.text.schema import convert
from otamax.formats.text.tree import Item
from otamax.formats.text.words import did_you_mean, quote_some, shorten
from otamax.scenario.model import Settings, TopologySettings
from sdr_node.protocols import BUILT_IN, installed, unknown_protocol

S = TypeVar("S", bound=Settings)


def read_plain_keys(given: Item, kind: type[S], source: str) -> S:
    """A scenario with all keys but the nodes, their values, their links and their motion."""
    if given.get("range") is given:
        raise given.error("a scenario needs `range`. Add a line such as `range: [0, 100]`.")
    later = {
        "nodes": (),
        "topology": TopologySettings("complete"),
        "motion": None,
        "values": None,
        "source": source,
    }
    plain = convert(given, kind, "a scenario", later)
    low, high = plain.range
    if not high - low > 1e-150:
        raise given.get("range").error(
            f"range [{low:g}, {high:g}] is empty. Write the lower end first, then a higher one."
        )
    if plain.resolution is not None and plain.bits is not None:
        raise given.get("bits").error("`bits` and `resolution` both set the grid. Keep one.")
    plain = structs.replace(plain, protocol=_protocol_name(plain.protocol, given.get("protocol")))
    plain = _with_fading_kind(plain, given.get("channel", "fading"))
    return _locate_recordings(plain, given.get("channel", "interference"))


def check_encoding(item: Item) -> str | None:
    """The key `encoding`: a code page in which numbers are ASCII, or "utf-8" for any kind of Unicode."""
    if item.value is None:
        return None
    name = str(item.value)
    if name.lower().startswith("utf"):
        return "utf-8"  # the other kinds are known by their byte-order mark
    with suppress(LookupError, ValueError):
        if b"-1.5,;".decode(name) == "-1.5,;":
            return codecs.lookup(name).name
    raise item.error(f"`encoding` is {item.describe()}. Name a code page, such as windows-1250 or shift_jis.")


def check_columns(place: Item, reader: Reader, settled: Collection[tuple[str, str]]) -> None:
    """Refuses an entry of `columns` that fitted no table.

    One that is `settled` did its work at an earlier loading.
    """
    for old, new in reader.columns.items():
        if old not in reader.renamed and (old, new) not in settled:
            headings = list(dict.fromkeys(reader.headings))
            hint = did_you_mean(old, headings) or f"The headings are {quote_some(headings)}."
            raise place.get(old).error(
                f'`columns` renames "{shorten(old)}", and no table of the scenario has that heading. '
                + (hint if headings else "Remove it.")
            )


def _protocol_name(name: str, place: Item) -> str:
    """A built-in protocol's usual spelling, or the name of a user's, which is not imported yet."""
    plain = name.lower().replace("_", "-")
    if plain in BUILT_IN:
        return plain
    if _names_a_class(name) or name in installed():
        return name
    raise place.error(unknown_protocol(shorten(name)))


def _names_a_class(name: str) -> bool:
    module, _, attribute = name.partition(":")
    return len(name) <= 200 and all(part.isidentifier() for part in (*module.split("."), attribute))


def _with_fading_kind(scenario: S, place: Item) -> S:
    """The scenario with its `fading` checked, unless that names a user's class."""
    if _names_a_class(name := scenario.channel.fading):
        return scenario
    kind: str = convert(Item(name, place.where), FadingKind, "`fading`")  # type: ignore[arg-type]
    return structs.replace(scenario, channel=structs.replace(scenario.channel, fading=kind))


def _locate_recordings(scenario: S, place: Item) -> S:
    """The scenario with its interferers checked, and the whole path of each one's recording."""
    sources = []
    for source in scenario.channel.interference:
        if source.path is not None:
            try:
                source = structs.replace(source, path=str((scenario.folder / source.path).resolve()))
                load_recording(str(source.path), scenario.radio.sample_rate_hz)
            except (ValueError, OSError) as error:
                raise place.error(
                    f"{error}. Check `path`, which starts from the scenario's folder."
                ) from error
        if abs(source.offset_hz) >= scenario.radio.sample_rate_hz / 2:
            raise place.error(
                "`offset_hz` lies outside the sampled band. Keep it under half the sample rate."
            )
        sources.append(source)
    return structs.replace(scenario, channel=structs.replace(scenario.channel, interference=tuple(sources)))
