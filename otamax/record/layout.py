"""The names and the columns of a record, which docs/records.md describes."""

import re
from dataclasses import fields

from sdr_node.telemetry import RoundTelemetry

FORMAT = 6

HEAD = "record.json"
SCENARIO = "scenario.yaml"
ROUNDS = "rounds.csv"
VECTORS = "vectors.csv"
EVENTS = "events.jsonl"
RESULTS = "results.jsonl"

KEYS = ("trial", "round", "node", "name")
COLUMNS = (*(f.name for f in fields(RoundTelemetry) if f.name not in ("holds_result", "relaying")), "time_s")
VECTOR_KEYS, VECTOR_COLUMNS = ("trial", "round", "node", "element"), ("x", "winner")


def as_cell(number: float) -> str:
    return "" if number != number else repr(number).removesuffix(".0")


def file_stem(node: int, name: str) -> str:
    """A file name that no node's name can lead out of its folder, or share with another's."""
    return f"{node:03d}-{re.sub(r'[^A-Za-z0-9_-]', '_', name)}"
