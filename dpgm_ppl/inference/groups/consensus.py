"""The consensus groups of a fit, as tables, events and graphs."""

from __future__ import annotations

import dataclasses
import os
import re
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.writing import spreadsheet_text, write_csv
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.display.colours import css_colour, shades
from dpgm_ppl.inference.display.pages import in_notebook
from dpgm_ppl.inference.display.portraits import leaders, portrait
from dpgm_ppl.inference.groups.alignment import Alignment, align
from dpgm_ppl.inference.groups.events import find_communities, find_events
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.models.base import Draw, PoissonModel

if TYPE_CHECKING:
    import networkx as nx

NEGLIGIBLE = 0.1  # expected links: a weaker membership gets no row
_BLOCK = 2**25  # the most values held at once to find intervals
_SHOWN_GROUPS = 25
_NAMED_MEMBERS = 6
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def find_groups(fit: Fit) -> Groups:
    """Match groups across the draws and chains of a fit, and pool them."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, not {type(fit).__name__}: pass the result of `fit` or `load`.")
    return Groups(fit, align(fit))


def groups_for(fit: Fit, groups: Groups | None) -> Groups:
    """The groups that a caller passed along with a fit, or else new ones."""
    if groups is not None and groups.fit is not fit:
        raise InputError("These groups come from another fit: pass find_groups(fit), or leave them out.")
    return find_groups(fit) if groups is None else groups


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """Consensus groups, numbered from 0 by falling size. Tables name nodes and snapshots by their labels.

    A node's *strength* in a group is its expected number of links there. It is a mean over all chains,
    to which a chain that did not find the group adds zero.
    """

    fit: Fit
    alignment: Alignment

    def __len__(self) -> int:
        return self.strength.shape[-1]

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=20, float_format="{:.2f}".format)
        return f"{len(self)} consensus groups\n{table}" if len(self) else "No groups"

    def _repr_html_(self) -> str:
        return in_notebook("groups", rows=group_rows(self), total=len(self), num_chains=self.fit.num_chains)

    @property
    def strength(self) -> np.ndarray:
        """(snapshot, node, group), by position."""
        return self.alignment.strength

    @cached_property
    def main(self) -> np.ndarray:
        """(snapshot, node): the strongest group; -1 where a node has no link and expects less than one."""
        linked = self.strength.sum(-1) >= 1
        time, source, target = self.fit.network.links.T
        linked[time, source] = linked[time, target] = True
        return np.where(linked, _strongest(self.strength), -1)

    @cached_property
    def communities(self) -> np.ndarray:
        """(snapshot, node): `main`, with groups joined where that snapshot's links cannot tell them apart."""
        return find_communities(self.fit.network, self.main)

    @cached_property
    def confirmed(self) -> np.ndarray:
        """(group,): whether most chains, and at least two, found it."""
        found = self.alignment.found
        return found.sum(0) > max(len(found) / 2, 1)

    def main_groups(self) -> pd.Series:
        """Each node's strongest group over all snapshots; -1 if it has no main group in any."""
        group = np.where((self.main >= 0).any(0), _strongest(self.strength.sum(0)), -1)
        network = self.fit.network
        both = pd.MultiIndex.from_arrays([network.sides, network.nodes], names=["side", "node"])
        return pd.Series(
            group, both if network.bipartite else pd.Index(network.nodes, name="node"), name="group"
        )

    def summary(self) -> pd.DataFrame:
        """For each group: `support`, the share of chains that found it; the `similarity` of their
        versions; its `share` of all expected links; the `nodes` whose main group it is overall; and its
        `probability`, the share of all draws in which it appears."""
        main, totals = self.main_groups().to_numpy(), self.alignment.totals
        columns = {
            "support": self.alignment.found.mean(0),
            "similarity": self.alignment.similarity,
            "share": totals.sum((0, 1)) / totals.sum(),
            "nodes": np.bincount(main[main >= 0], minlength=len(self)),
            "probability": self.alignment.appears.mean((0, 1)),
        }
        return pd.DataFrame(columns).rename_axis("group")

    def sizes(self) -> pd.DataFrame:
        """For each snapshot and group: the `members` whose main group it is, and its total `strength`."""
        index = pd.MultiIndex.from_product(
            [self.fit.network.snapshots, range(len(self))], names=["snapshot", "group"]
        )
        members = np.ravel([np.bincount(row[row >= 0], minlength=len(self)) for row in self.main])
        return pd.DataFrame(
            {"members": members, "strength": self.strength.sum(1).ravel()}, index
        ).reset_index()

    def members(self) -> pd.DataFrame:
        """Each snapshot's nodes, with their main `group`, their `strength` in it and their `community`."""
        time, node = np.nonzero(self.main >= 0)
        return self._table(time, node, self.main[time, node]).assign(community=self.communities[time, node])

    def memberships(
        self, nodes: Any = None, *, ci_prob: float = 0.9, measure: str = "links", side: str | None = None
    ) -> pd.DataFrame:
        """Each strength of at least 0.1, with the `lower` and `upper` ends of its central interval.

        Args:
            nodes: labels. For these alone, every snapshot of each such group is given.
            measure: "links", or "paper" for φ[t,n,k] λ[k,k] on the same rows, which has no fixed scale.
            side: "source" or "target", for `nodes` whose labels both sides of a bipartite network have.
        """
        if not 0 < ci_prob < 1:
            raise InputError(f"ci_prob must lie between 0 and 1, not {ci_prob}.")
        if measure not in ("links", "paper"):
            raise InputError(f"Unknown measure {measure!r}: choose links or paper.")
        if nodes is None:
            rows = np.argwhere(self.strength >= NEGLIGIBLE)
        else:
            index = self.fit.network.node_index(np.ravel(nodes), side)
            strong = self.strength[:, index] >= NEGLIGIBLE
            rows = np.argwhere(np.broadcast_to(strong.any(0), strong.shape))
            rows[:, 1] = index[rows[:, 1]]
        num_draws = int(np.prod(self.alignment.orders.shape[:2]))
        tails, blocks = [(1 - ci_prob) / 2, (1 + ci_prob) / 2], []
        for block in np.array_split(rows, 1 + len(rows) * num_draws // _BLOCK):
            values = self._draws_of(*block.T, measure=measure)
            blocks.append([values.mean(0, dtype=float), *np.quantile(values, tails, axis=0)])
        mean, lower, upper = np.hstack(blocks)
        return self._table(*rows.T).assign(strength=mean, lower=lower, upper=upper)

    def events(self) -> pd.DataFrame:
        """Births, deaths, pauses, returns, splits and merges, each at the first snapshot that shows it.

        `before` and `after` are tuples of communities for a split or a merge, in which `num_nodes` took part.
        Any other event is of one group, and `num_nodes` are its members in `sizes`. A quiet snapshot, with
        under a third of the usual links, has no events.
        """
        network = self.fit.network
        found = find_events(network, self.communities, self.main)
        rows = [(network.snapshots[time], *rest) for time, *rest in found]
        return pd.DataFrame(rows, columns=["snapshot", "event", "before", "after", "num_nodes"])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write node, snapshot, group and strength, for strengths of at least 0.1.

        A label that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        network = self.fit.network
        time, node, group = np.nonzero(self.strength >= NEGLIGIBLE)
        table = self._table(time, node, group)
        table = table.assign(
            node=spreadsheet_text(network.nodes)[node], snapshot=spreadsheet_text(network.snapshots)[time]
        )
        write_csv(table, path, 4)

    def to_networkx(self, time: int) -> nx.Graph:
        """One snapshot, counted from 0. Nodes have `group`, `strength` and `community`; links, `weight`.

        Two sides name their nodes (side, label). Relations give a multigraph, with a `relation` on each link.
        """

        network = self.fit.network
        time = check_time(self.fit, time)
        graph, labels = _graph(network), network.nodes.tolist()
        labels = list(zip(network.sides, labels, strict=True)) if network.bipartite else labels
        for node in np.flatnonzero(network.present[time]):
            group, community = int(self.main[time, node]), int(self.communities[time, node])
            strength = float(self.strength[time, node, group]) if group >= 0 else 0.0
            graph.add_node(labels[node], group=group, strength=strength, community=community)
        for relation, layer in network.by_relation().items():
            kind = {} if relation is None else {"relation": relation}
            rows = np.column_stack([layer.links[:, 1:], layer.weights])[layer.links[:, 0] == time].tolist()
            graph.add_weighted_edges_from(((labels[m], labels[n], weight) for m, n, weight in rows), **kind)
        return graph

    def to_gexf(self, path: str | os.PathLike[str]) -> None:
        """Write all snapshots as one dynamic graph for Gephi, with time counted in snapshots from 0."""
        import networkx as nx

        network = self.fit.network
        graph = _graph(network)  # networkx makes it dynamic at the first time; told so, 3.4 omits the format
        for node, overall in enumerate(self.main_groups().tolist()):
            graph.add_node(
                node,
                label=_NOT_XML.sub("\ufffd", str(network.nodes[node])),
                main_group=overall,
                **({"side": network.sides[node]} if network.bipartite else {}),
                group=[(group, time, time) for time, group in enumerate(self.main[:, node].tolist())],
            )
        for relation, layer in network.by_relation().items():
            spells: dict[tuple[int, int], list[tuple[int, int]]] = {}
            for time, source, target in layer.links.tolist():
                spells.setdefault((source, target), []).append((time, time))
            kind = {} if relation is None else {"relation": _NOT_XML.sub("\ufffd", str(relation))}
            graph.add_edges_from(((*pair, {"spells": times}) for pair, times in spells.items()), **kind)
        nx.write_gexf(graph, path)

    def _table(self, time: np.ndarray, node: np.ndarray, group: np.ndarray) -> pd.DataFrame:
        network = self.fit.network
        columns = {"node": network.nodes[node], "snapshot": network.snapshots[time], "group": group}
        columns |= {"strength": self.strength[time, node, group]}
        return pd.DataFrame(columns | ({"side": network.sides[node]} if network.bipartite else {}))

    def _draws_of(self, time: np.ndarray, node: np.ndarray, group: np.ndarray, *, measure: str) -> np.ndarray:
        """(draws of all chains, rows)."""
        fit = self.fit
        values = np.empty((*self.alignment.orders.shape[:2], len(time)), np.float32)
        for chain in range(fit.num_chains):
            for i, (draw, order) in enumerate(self.alignment.draws(fit, chain)):
                every = (
                    fit.model.strength_in_links(draw, fit.network)
                    if measure == "links"
                    else _association(fit, draw)
                )
                values[chain, i] = self.alignment.gather(every, chain, order)[time, node, group]
        return np.concatenate(values)


def group_rows(groups: Groups) -> list[dict[str, Any]]:
    """The largest groups' `summary`, with their colours, and their members in words."""
    network = groups.fit.network
    rows = groups.summary()[:_SHOWN_GROUPS].reset_index().to_dict("records")
    for group, (row, shade) in enumerate(zip(rows, shades(groups.confirmed), strict=False)):
        row["strongest"] = leaders(network, groups.strength[..., group], _NAMED_MEMBERS)
        row["traits"] = portrait(network, groups.main == group)
        row["colour"] = css_colour(shade)
        row["confirmed"] = groups.confirmed[group]
    return rows


def _graph(network: DynamicNetwork) -> nx.Graph:
    import networkx as nx

    return getattr(nx, "Multi" * (network.relations is not None) + "Di" * network.directed + "Graph")()


def check_time(fit: Fit, time: Any) -> int:
    """A snapshot's position, or an error."""
    last = fit.network.num_snapshots - 1
    if not isinstance(time, int | np.integer) or not 0 <= time <= last:
        raise InputError(f"There is no snapshot {time!r}: give a position from 0 to {last}.")
    return int(time)


def _association(fit: Fit, draw: Draw) -> np.ndarray:
    if not isinstance(fit.model, PoissonModel):
        raise InputError(
            f'{fit.model.__name__} has no φ or λ, or a λ for each relation: use measure="links".'
        )
    phi, lam = map(np.asarray, fit.model.bilinear(draw))
    return np.broadcast_to(
        phi * np.diagonal(lam, axis1=-2, axis2=-1)[..., None, :], (fit.network.num_snapshots, *phi.shape[1:])
    )


def _strongest(strength: np.ndarray) -> np.ndarray:
    if not strength.shape[-1]:
        return np.full(strength.shape[:-1], -1)
    return np.where(strength.max(-1) > 0, strength.argmax(-1), -1)
