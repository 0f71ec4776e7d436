"""From a source to its events and its nodes: every format, through the same steps of meaning."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import SECOND
from dpgm_ppl.data.io.formats.sources import Bundle, Form, open_bundle
from dpgm_ppl.data.io.meaning import codes, lists, sides, spells, waves
from dpgm_ppl.data.io.meaning.columns import expected_links
from dpgm_ppl.data.io.meaning.detection import konect_kind
from dpgm_ppl.data.io.meaning.events import Events
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.parsing import LINES, Joined, Parser
from dpgm_ppl.data.io.nodes import NodeList, read_nodes
from dpgm_ppl.data.io.table import Declared
from dpgm_ppl.data.io.times import TimeColumn
from dpgm_ppl.data.reading import quote, warn
from dpgm_ppl.errors import InputError


class Gathered(NamedTuple):
    """All that a source says, before its times are cut into snapshots."""

    table: Joined
    events: Events
    listed: list[list[str]]  # for each side, the nodes of `--nodes`
    declared: list[list[str]]  # for each side, those of a graph file or a matrix
    lifetimes: dict[str, str]
    members: dict[int, set[str]]  # by snapshot, the only nodes that its matrix has
    snapshots: list[str] | None  # the labels, where the times are positions


def gather(source: Any, form: Form, meaning: Meaning, nodes: Any, windowed: bool) -> Gathered:
    """Read all the tables of a source. If `windowed`, the names of waves are taken for their times."""
    with open_bundle(source, form) as bundle:
        parser = Parser(bundle.name, meaning, len(bundle.parts), bundle.kind == "archive")
        for part in bundle.parts:
            with part.open(expected_links(meaning)) as table:
                parser.add(table)
        events, whole = parser.finish(), parser.whole
        declared = [table.declared for table in whole.tables if table.declared is not None]
        if not declared:
            events = lists.split_lists(whole, events, meaning.list_separator)
        linked = set(events.labels)
        nodes = bundle.nodes if nodes is None else nodes
        listed = NodeList([]) if nodes is None else read_nodes(nodes, form.encoding, linked, whole.reading)
    assert parser.columns is not None
    nobody = meaning.na_values
    if nobody and parser.columns.tie is not None:  # the 9 that marks a missing tie is still a node
        nobody = frozenset(code for code in nobody if not code.isdecimal())
    if not declared or (nobody and not declared[0].matrix):
        events = codes.drop_codes(whole, events, nobody, listed.labels, bool(parser.columns.more_targets))
    events, declared = _label_matrices(whole, events, declared, listed)
    bipartite = (
        sides.is_bipartite(whole, events, parser.titles, parser.two_sided, meaning.bipartite)
        if not declared or parser.two_sided
        else bool(meaning.bipartite)
    )
    if meaning.directed and not bipartite:
        events = _with_mirrors(whole, events)
    if events.adds is not None:
        events = spells.from_changes(whole, events, meaning.directed or bipartite)
    snapshots = meaning.snapshots
    members: dict[int, set[str]] = {}
    if parser.columns.time is None and len(bundle.parts) > 1:
        events, snapshots, members = _as_waves(bundle, whole, events, meaning, windowed)
    elif bundle.kind == "archive":
        waves.warn_of_strangers(bundle.name, [part.name for part in bundle.parts])
    if dropped := whole.reading.changes["incomplete"]:
        warn(
            f"{dropped:,} incomplete {'rows were' if dropped > 1 else 'row was'} dropped from {bundle.name}."
        )
    lifetimes = {node: times for each in declared for node, times in (each.lifetimes or {}).items()}
    return Gathered(
        whole,
        events,
        listed.by_side(events) if bipartite else [listed.labels],
        _declared_sides(whole, events, declared)
        if bipartite
        else [_union([each.nodes for each in declared])],
        lifetimes if events.ends is not None else {},
        {} if bipartite else members,
        snapshots,
    )


def _union(lists_of_labels: list[list[str]]) -> list[str]:
    return list(dict.fromkeys(label for labels in lists_of_labels for label in labels))


def _label_matrices(
    whole: Joined, events: Events, declared: list[Declared], listed: NodeList
) -> tuple[Events, list[Declared]]:
    """Matrices without labels must be of one size, and take their labels from the list of nodes."""
    bare = [each for each in declared if each.matrix == "unlabelled"]
    if bare and any(each.nodes != bare[0].nodes for each in declared):
        raise InputError(
            f"The matrices of {whole.reading.file} differ in size or lack labels, so their rows cannot be "
            "matched: give every one the same rows, or label them all."
        )
    if not bare or not listed.labels or bare[0].num_sources:
        return events, declared
    if len(listed.labels) != len(bare[0].nodes):
        raise InputError(
            f"--nodes lists {len(listed.labels):,} nodes for a matrix of {len(bare[0].nodes):,} rows: give "
            "one label for each row, in their order."
        )
    labels = np.array(listed.labels, object)[events.labels.astype(int)]
    return events._replace(labels=labels), [bare[0]._replace(nodes=listed.labels)]


def _declared_sides(whole: Joined, events: Events, declared: list[Declared]) -> list[list[str]]:
    if all(each.num_sources for each in declared):
        return [
            _union([each.nodes[: each.num_sources] for each in declared]),
            _union([each.nodes[each.num_sources :] for each in declared]),
        ]
    sources, targets = (set(events.labels[side[side >= 0]]) for side in (events.source, events.target))
    nodes = _union([each.nodes for each in declared])
    if both := [node for node in nodes if node in sources and node in targets]:
        raise InputError(
            f"{quote(both[0])} of {whole.reading.file} is one node, but both a source and a target: leave "
            "out --bipartite, or write every edge from one side to the other."
        )
    if alone := len(nodes) - len(sources) - len(targets):
        warn(
            f"{alone:,} nodes without a link have no side and were left out: list them, with a side, in "
            "--nodes."
        )
    return [[node for node in nodes if node in side] for side in (sources, targets)]


def _with_mirrors(whole: Joined, events: Events) -> Events:
    """Among directed links, an edge that its file calls undirected is one each way."""
    mutual = np.array([konect_kind(table)[0] == "sym" for table in whole.tables])[events.lines // LINES]
    for at, table in enumerate(whole.tables):
        if table.declared is not None and table.declared.mutual is not None:
            mutual |= np.isin(events.lines, table.declared.mutual + at * LINES)
    if not mutual.any():
        return events
    size, twice = len(events.lines), np.flatnonzero(mutual)
    events = events.take(np.concatenate([np.arange(size), twice]))
    events.source[size:], events.target[size:] = events.target[twice], events.source[twice]
    return events


def _as_waves(
    bundle: Bundle, whole: Joined, events: Events, meaning: Meaning, windowed: bool
) -> tuple[Events, list[str] | None, dict[int, set[str]]]:
    """Give each table's rows the time of its place, or of its name."""
    names = [part.name for part in bundle.parts]
    positions, labels = waves.arrange(bundle.name, names, bundle.kind, meaning.snapshots)
    wave = np.array(positions)[events.times.values // SECOND]
    if windowed and meaning.snapshots is None:
        clock = TimeColumn(whole, "", meaning.time_format, meaning.timezone, meaning.decimal)
        lines = np.arange(len(names)) * LINES
        try:
            clock.add(pd.Series([labels[at] for at in positions], lines, object), None)
        except InputError:
            raise InputError(
                "--window, --start and --end need a time column, or files named by their dates: leave them "
                "out."
            ) from None
        times = clock.finish(lines)
        return events._replace(times=times._replace(values=times.values[events.lines // LINES])), None, {}
    matrices = zip(positions, (table.declared for table in whole.tables), strict=True)
    members = {at: set(each.nodes) for at, each in matrices if each is not None and each.matrix == "labelled"}
    return events._replace(times=events.times._replace(values=wave * SECOND)), labels, members
