"""Whether one network continues another: it has the same data, and perhaps further snapshots and nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT, Attribute
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import quote

_CELL = ["time", "source", "target"]


def label_places(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The position of each label, or -1. A number is the same label as its text."""
    return pd.Index(among.astype(str)).get_indexer(labels.astype(str))


def node_places(network: DynamicNetwork, among: DynamicNetwork) -> np.ndarray:
    """The position of each node in another network of its kind, or -1. Each side has labels of its own."""
    ours = network.num_sources or 0
    theirs = among.num_sources or 0
    first = label_places(network.nodes[:ours], among.nodes[:theirs])
    second = label_places(network.nodes[ours:], among.nodes[theirs:])
    return np.concatenate([first, np.where(second < 0, -1, second + theirs)])


def first_difference(old: DynamicNetwork, new: DynamicNetwork) -> str | None:
    """What keeps `new` from continuing `old`, as a clause.

    The pairs of a new node may hold anything. A node that was absent may turn out to have been present
    without links, as when presence runs from its first link to its last.
    """
    return next(_differences(old, new), None)


def _differences(old: DynamicNetwork, new: DynamicNetwork) -> Iterator[str]:
    """Each test takes for granted that those before it found nothing."""
    if _kind(old) != _kind(new):
        yield f"they are {_kind(new)}, and the fit's are {_kind(old)}"
    for time, label in enumerate(old.snapshots.tolist()):
        if time == new.num_snapshots:
            yield f"they end before the snapshot {quote(label)}"
        if str(label) != str(other := new.snapshots.tolist()[time]):
            yield f"they have the snapshot {quote(other)} where the fit has {quote(label)}"
    places = node_places(old, new)
    for label in old.nodes[places < 0].tolist():
        yield f"they lack the node {quote(label)}"
    layers = {str(label): layer for label, layer in new.by_relation().items()}
    for label, layer in old.by_relation().items():
        if str(label) not in layers:
            yield f"they lack the relation {quote(label)}"
        for clause in _of_layer(layer, layers[str(label)], places):
            yield clause if label is None else f"in the relation {quote(label)}, {clause}"
    attributes = {(each.name, each.pairs is None): each for each in new.attributes}
    for each in old.attributes:
        if (same := attributes.get((each.name, each.pairs is None))) is None:
            yield f"they lack the attribute {quote(each.name)}"
        else:
            yield from _of_attribute(old, each, same, places, new.num_nodes)


def _kind(network: DynamicNetwork) -> str:
    values = "counts" if network.counts else "links"
    return f"{network.pair_set.name} {values}" + " in relations" * (network.relations is not None)


def _of_layer(old: DynamicNetwork, new: DynamicNetwork, places: np.ndarray) -> Iterator[str]:
    size = old.num_snapshots
    if old.holdout != new.holdout:
        yield "the hold-out differs"
    if old.holdout is not None and (places != np.arange(len(places))).any():
        yield "the nodes have other positions, so that the hold-out hides other pairs"
    for time in np.flatnonzero(old.missing != new.missing[:size]):
        yield f"the snapshot {_label(old.snapshots, time)} is missing from only one of the two"
    for time, node in np.argwhere(old.present & ~new.present[:size, places]):
        snapshot = _label(old.snapshots, time)
        yield f"the node {_label(old.nodes, node)} has become absent from the snapshot {snapshot}"
    back = _inverse(places, new.num_nodes)
    for pair, _, _ in _changed_pairs(old, back, (old.hidden, 1), (new.hidden, 1)):
        yield f"{pair} is hidden in only one of the two"
    for pair, before, now in _changed_pairs(old, back, (old.links, old.weights), (new.links, new.weights)):
        if old.counts:
            yield f"{pair} has the count {now:.0f}, but {before:.0f} in the fit"
        yield f"{pair} has {'a link that the fit lacks' if now else 'lost its link'}"


def _of_attribute(
    old: DynamicNetwork, before: Attribute, now: Attribute, places: np.ndarray, num_nodes: int
) -> Iterator[str]:
    """Categories are compared by their texts, since a new one changes their numbers."""
    if before.levels is not None and now.levels is not None:
        codes = label_places(np.array(now.levels), np.array(before.levels))
        values = np.where(np.isnan(now.values), np.nan, codes[np.nan_to_num(now.values).astype(int)])
        now = dataclasses.replace(now, values=values)
    changed = f"the attribute {quote(before.name)} has another value for"
    if before.pairs is None or now.pairs is None:
        same = np.isclose(before.values, now.values[: old.num_snapshots, places], atol=0, equal_nan=True)
        for node in np.flatnonzero(~same.all(0)):
            yield f"{changed} the node {_label(old.nodes, node)}"
        return
    tables = [(before.pairs, before.values), (now.pairs, now.values)]
    if before.constant != now.constant:
        tables = [each.by_snapshot(old.num_snapshots) for each in (before, now)]
    for pair, _, _ in _changed_pairs(old, _inverse(places, num_nodes), *tables):
        yield f"{changed} {pair}"


def _changed_pairs(
    old: DynamicNetwork, back: np.ndarray, before: tuple[np.ndarray, Any], now: tuple[np.ndarray, Any]
) -> Iterator[tuple[str, float, float]]:
    """Each pair of `old`, in words, to which two lists of (rows, values) give different values; and those.

    `back` takes the nodes of `now` to their old positions. A pair that is not listed has the value 0.
    """
    rows = np.column_stack([now[0][:, 0], *old.pair_set.ordered(*back[now[0][:, 1:].T])])
    first = pd.DataFrame(before[0], columns=_CELL).assign(before=np.nan_to_num(before[1], nan=np.inf))
    second = pd.DataFrame(rows, columns=_CELL).assign(now=np.nan_to_num(now[1], nan=np.inf))
    second = second[(rows[:, 0] < old.num_snapshots) & (rows[:, 1:] >= 0).all(1)]
    both = first.merge(second, "outer", _CELL).fillna(0)
    changed = both[~np.isclose(both["before"], both["now"], rtol=1e-12, atol=0)]
    for time, source, target, was, value in changed.itertuples(index=False):
        when = "" if time == EVERY_SNAPSHOT else f" in the snapshot {_label(old.snapshots, time)}"
        yield f"the pair ({_label(old.nodes, source)}, {_label(old.nodes, target)}){when}", was, value


def _inverse(places: np.ndarray, size: int) -> np.ndarray:
    back = np.full(size, -1)
    back[places] = np.arange(len(places))
    return back


def _label(labels: np.ndarray, position: Any) -> str:
    return quote(labels.tolist()[position])
