"""The nodes' replies to the controller's orders: which ones count, and their telemetry as arrays."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import NamedTuple

import numpy as np

from sdr_node.config import Value
from sdr_node.runtime import messages
from sdr_node.telemetry import OF_EACH_ELEMENT, Arrays


class Inbox:
    """Keeps the replies to the latest order. Orders are numbered, so a late reply to another is ignored."""

    def __init__(self) -> None:
        self.seq = 0  # the latest order's number
        self.replies: dict[int, messages.Done] = {}  # by node
        self.steps: dict[int, deque[messages.Done]] = defaultdict(deque)  # free-running nodes' unread reports
        self.out_of_range: dict[int, Value] = {}  # this trial's readings that the range cannot carry
        self._runs: set[int] = set()  # the numbers of this trial's orders to run free

    def begin_trial(self) -> None:
        self.steps.clear()
        self.out_of_range.clear()
        self._runs.clear()

    def next_order(self, starts_run: bool = False) -> int:
        """The number for a new order. If it `starts_run`, its steps count for the rest of the trial."""
        self.seq += 1
        self.replies = {}
        if starts_run:
            self._runs.add(self.seq)
        return self.seq

    def take(self, node: int, reply: messages.Done | messages.Fault) -> messages.Fault | None:
        """Keep a reply that counts. Returns it instead if it is a fault, which may follow a first reply."""
        if isinstance(reply, messages.Step):
            if reply.seq in self._runs:
                self.steps[node].append(reply)
        elif reply.seq == self.seq:
            if isinstance(reply, messages.Fault):
                if reply.reading is not None:
                    self.out_of_range[node] = reply.reading
                return reply
            self.replies.setdefault(node, reply)
        return None


class _Keys(NamedTuple):
    """The fields of one kind of telemetry."""

    numbers: tuple[str, ...]  # a node reports one number for each
    vectors: tuple[str, ...]  # and for these a list, with an entry for each element
    required: tuple[str, ...]  # of both; they must be there, and finite


@cache
def _keys_of(kind: type, has_vectors: bool) -> _Keys:
    names = [field.name for field in fields(kind)]
    vectors = tuple(name for name in names if has_vectors and name in OF_EACH_ELEMENT)
    required = tuple(field.name for field in fields(kind) if field.default is MISSING)
    return _Keys(tuple(name for name in names if name not in vectors), vectors, required)


def _is_finite(value: float | list[float]) -> bool:
    return all(map(math.isfinite, value)) if isinstance(value, list) else math.isfinite(value)


def collect_telemetry(
    kind: type[Arrays], replies: Mapping[int, messages.Done], nodes: int, value_shape: tuple[int, ...]
) -> tuple[Arrays, list[int]]:
    """The replies as one `kind` of telemetry, and the nodes whose replies were malformed.

    Each array has a row for each of the `nodes`, with NaN for what a node has not reported.
    `value_shape` is that of one node's value: () or (elements,).
    """
    keys = _keys_of(kind, bool(value_shape))  # type: ignore[arg-type]
    no_vector = [math.nan] * math.prod(value_shape)
    numbers = np.full((len(keys.numbers), nodes), np.nan)
    vectors = np.full((len(keys.vectors), nodes, *value_shape), np.nan)
    malformed = []
    for node, done in replies.items():
        reported = done.telemetry
        its_numbers = [reported.get(key, math.nan) for key in keys.numbers]
        its_vectors = [reported.get(key, no_vector) for key in keys.vectors]
        is_complete = all(_is_finite(reported.get(key, math.nan)) for key in keys.required)
        has_its_shapes = list not in map(type, its_numbers) and all(
            isinstance(vector, list) and len(vector) == len(no_vector) for vector in its_vectors
        )
        if not (is_complete and has_its_shapes):
            malformed.append(node)
            continue
        numbers[:, node] = its_numbers
        if its_vectors:
            vectors[:, node] = its_vectors
    columns = zip((*keys.numbers, *keys.vectors), (*numbers, *vectors), strict=True)
    return kind(**dict(columns)), malformed
