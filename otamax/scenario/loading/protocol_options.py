"""Checks a scenario's `options` and other keys against those that a built-in protocol takes."""

import difflib
from functools import reduce

from otamax.formats.text.tree import Item
from otamax.formats.text.words import shorten
from otamax.scenario.ignored_keys import ignored_keys
from otamax.scenario.model import Settings
from sdr_node.protocols import BUILT_IN, protocol_for


def check_options(scenario: Settings, place: Item, is_stored: bool) -> list[str]:
    """Refuses one that is misspelt, unless the scenario `is_stored` in a record, which must still open.

    Any other that has no effect gets a warning, since it may be meant for another protocol of a comparison.
    """
    if (kind := BUILT_IN.get(scenario.protocol)) is None:
        return []
    warnings = []
    for name in sorted(scenario.options.keys() - set(kind.option_names)):
        problem = f'`{scenario.protocol}` has no option "{shorten(name)}"'
        meant = difflib.get_close_matches(name.lower(), kind.option_names, n=1)
        if meant and not is_stored:
            raise place.get(name).error(f'{problem}. Did you mean "{meant[0]}"?')
        hint = f"Write `{name}` outside `options`." if name in Settings.__struct_fields__ else "Remove it."
        warnings.append(f"{place.get(name).where}: {problem}, so that has no effect. {hint}")
    return warnings


def check_keys(scenario: Settings, given: Item, is_stored: bool) -> list[str]:
    """Warnings about keys that the protocol ignores. A record's scenario was warned of when it ran."""
    if is_stored or scenario.protocol not in BUILT_IN:
        return []
    ignored = ignored_keys(scenario, protocol_for(scenario))
    return [f"{reduce(Item.get, key.split('.'), given).where}: {text}" for key, text in ignored.items()]
