"""The steps from a scenario as it is given to one that is checked and whole. None changes what is given."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from msgspec import structs

from otamax.formats.links.graph import PlainGraph
from otamax.formats.links.rows import natural_order
from otamax.formats.tables.positions import Origin
from otamax.formats.text.reader import Reader
from otamax.formats.text.schema import fields
from otamax.formats.text.tree import Item
from otamax.formats.text.words import numbered
from otamax.scenario.derive import check_protocol_keys
from otamax.scenario.loading.cautions import CAUTIONS
from otamax.scenario.loading.link_source import FileLinks
from otamax.scenario.loading.listed_values import are_numbers, is_listed
from otamax.scenario.loading.node_table import NodeTable
from otamax.scenario.loading.nodes import is_count, read_nodes, warn_of_drivers
from otamax.scenario.loading.plain_keys import S, check_columns, check_encoding, read_plain_keys
from otamax.scenario.loading.protocol_options import check_keys, check_options
from otamax.scenario.loading.timed_keys import TimedKeys, names_a_table
from otamax.scenario.loading.topology import TOPOLOGY_KEYS, needs_positions, read_link_file, read_network
from otamax.scenario.loading.vectors import count_elements
from otamax.scenario.model import KEYS, AsGiven, LinkOrigin, NodeSettings
from otamax.scenario.reach import with_partition_warning
from otamax.words import list_some
from sdr_node.protocols import BUILT_IN

_FIRST_TIME = AsGiven()


@dataclass(frozen=True)
class _NodeSource:
    """What says who the nodes are, and where their values come from."""

    nodes: Item
    listed: Item | None  # values that stand apart from the nodes
    is_random: bool
    from_links: bool = False
    from_tables: bool = False


@dataclass(frozen=True)
class _Nodes:
    """The nodes once they are read, with what the later steps need of them."""

    nodes: tuple[NodeSettings, ...]
    places: list[Item]  # where each was given
    timed: TimedKeys  # with their own paths
    origin: Origin | None
    names: list[str]


def resolve(
    root: Item,
    kind: type[S],
    source: str,
    warnings: Iterable[str] = (),
    is_stored: bool = False,
    before: AsGiven = _FIRST_TIME,
) -> S:
    """The checked scenario that a tree of text describes.

    `before` is that of the scenario which this one is a change of.
    """
    keys = fields(root, KEYS, "a scenario")
    given, folder = Item(keys, root.where), Path(source).parent
    plain = read_plain_keys(given, kind, source)
    topology = keys.get("topology", Item(None, given.get("nodes").where))

    for_links = Reader(check_encoding(keys.get("encoding", Item(None, source))), plain.columns)
    links = read_link_file(topology, folder, for_links, plain.channel.snr_db)
    for_times, reader = for_links.fresh(), for_links.fresh()
    timed = TimedKeys.read(keys, folder, for_times)
    node_source = _find_node_source(given, topology, links, timed, reader.warnings)
    table = NodeTable(
        reader,
        needs_values=node_source.listed is None and not node_source.is_random and timed.readings is None,
        needs_positions=needs_positions(topology) and timed.motion is None,
        origin=before.origin if before.nodes_in_degrees else timed.origin,
    )
    read = _read_nodes(node_source, plain.range, folder, table, timed, for_times)
    edges = links.for_nodes(read.names) if links else None
    network = read_network(topology, read.nodes, read.places, edges, read.timed.moving(read.names))
    over_time = links.timetable(read.names, network.directed) if links else None

    messages = _merged(Reader(columns=plain.columns, warnings=list(warnings)), for_links, for_times, reader)
    check_columns(given.get("columns"), messages, before.columns.items())
    still_needed = for_times.renamed | (for_links.renamed if over_time else set())
    scenario = structs.replace(
        plain,
        nodes=read.nodes,
        topology=network,
        elements=count_elements(plain, read.nodes, read.places, given),
        counted=is_count(node_source.nodes) and node_source.listed is None and timed.readings is None,
        values="random" if node_source.is_random else timed.values,
        motion=timed.motion,
        columns={old: new for old, new in plain.columns.items() if old in still_needed},
        timetables=read.timed.timetables(read.nodes, plain.range, over_time, read.origin),
        link_origin=links.origin if links else LinkOrigin(),
        as_given=AsGiven(
            _remembered(topology, links),
            network,
            node_source.from_links,
            node_source.from_tables,
            _names_with_listed_values(node_source, read.names),
            plain.columns,
            read.origin,
            table.was_in_degrees or before.nodes_in_degrees,
            tuple(messages.notes),
        ),
    )
    return _checked(scenario, given, messages.warnings + warn_of_drivers(read.nodes, read.places), is_stored)


def _find_node_source(
    given: Item, topology: Item, links: FileLinks | None, timed: TimedKeys, warnings: list[str]
) -> _NodeSource:
    """What names the nodes: the key `nodes`, else the links, else the tables over time, else the values."""
    nodes, values = (None if given.get(key) is given else given.get(key) for key in ("nodes", "values"))
    values = values if values is not None and values.value is not None else None
    listed = values if values is not None and is_listed(values) else None
    is_random = values is not None and listed is None and not names_a_table(values)
    if nodes is not None and values is None and are_numbers(nodes):
        nodes, listed = None, nodes
    if nodes is not None and links is not None and _counts_a_graph(nodes, links):
        nodes, is_random = None, listed is None and timed.readings is None
    if nodes is not None:
        return _NodeSource(nodes, listed, is_random)
    if topology.get("edges") is topology and (of_tables := timed.nodes(given.where)) is not None:
        return _NodeSource(of_tables, listed, is_random, from_tables=True)
    return _NodeSource(
        _nodes_of_links(links, topology, listed, given, warnings), listed, is_random, from_links=True
    )


def _read_nodes(
    node_source: _NodeSource,
    span: tuple[float, float],
    folder: Path,
    table: NodeTable,
    timed: TimedKeys,
    reader: Reader,
) -> _Nodes:
    """Reads the nodes, and the files of motion that single nodes name."""
    nodes, places = read_nodes(node_source.nodes, span, folder, node_source.listed, table)
    timed, nodes = timed.with_node_paths(nodes, places, folder, reader)
    return _Nodes(nodes, places, timed, table.origin or timed.origin, [node.name for node in nodes])


def _merged(first: Reader, *others: Reader) -> Reader:
    for other in others:
        first.absorb(other)
    return first


def _names_with_listed_values(node_source: _NodeSource, names: list[str]) -> frozenset[str]:
    if node_source.listed is None:
        return frozenset()
    return frozenset(names).intersection(
        node_source.listed.value if isinstance(node_source.listed.value, dict) else names
    )


def _checked(scenario: S, given: Item, warnings: list[str], is_stored: bool) -> S:
    """The scenario after its last checks, with its warnings.

    A user's protocol is not imported until it runs, and is checked then.
    """
    if scenario.protocol in BUILT_IN:
        check_protocol_keys(scenario, given)
    cautions = [warning for caution in CAUTIONS for warning in caution(scenario, given)]
    of_options = check_options(scenario, given.get("options"), is_stored)
    scenario = structs.replace(
        scenario, warnings=(*warnings, *cautions, *of_options, *check_keys(scenario, given, is_stored))
    )
    return with_partition_warning(scenario, given.get("topology").where)


def _remembered(topology: Item, links: FileLinks | None) -> Item | None:
    """The key `topology` with its links as they were read, for a later change to start from."""
    if links is None:
        return None
    given = fields(topology, TOPOLOGY_KEYS, "`topology`")
    return Item(given | {"edges": links.source.as_item(given["edges"].where)}, topology.where)


def _counts_a_graph(nodes: Item, links: FileLinks) -> bool:
    """Whether `nodes` only counts a graph's: `nodes: 5` beside a graph of five means those five."""
    is_graph = isinstance(links.source.content, PlainGraph)
    return is_graph and nodes.value == str(len(links.names))


def _nodes_of_links(
    links: FileLinks | None, topology: Item, values: Item | None, root: Item, warnings: list[str]
) -> Item:
    """What stands in for a missing key `nodes`: the names in the links, or else those of the values."""
    names, edges = links.names if links else [], topology.get("edges").value
    in_order = values is not None and isinstance(values.value, list)
    if not names and isinstance(edges, list):
        ends = (end.value for link in edges if isinstance(link.value, list) for end in link.value[:2])
        names = list(dict.fromkeys(end for end in ends if isinstance(end, str)))
        names = sorted(names, key=natural_order) if in_order else names
    if not names and values is not None:
        names = numbered(len(values.value or ())) if in_order else list(map(str, values.value or ()))
    if not names:
        raise root.error(
            "a scenario needs `nodes`. Add a line such as `nodes: {a: {value: 21}, b: {value: 27}}`."
        )
    if in_order and names != sorted(names, key=natural_order):
        warnings.append(
            f"{topology.where}: the values go to the nodes in the graph's order: {list_some(names)}."
        )
    return Item({name: Item(None, topology.where) for name in names}, topology.where)
