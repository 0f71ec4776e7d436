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
    """Match the groups across the draws and chains of a fit, and pool them into consensus groups.

    The labels of a model's groups are arbitrary, so they must be matched before draws can be averaged.

    Args:
        fit: the result of `fit` or `load`.

    Returns:
        A `Groups`, with tables of the groups, their members and their changes over time.

    Raises:
        InputError: if `fit` is not a fit, or has draws that are not finite.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> groups = dp.find_groups(fit)
        >>> groups.main_groups().index.tolist() == network.nodes.tolist()
        True
    """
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
    """The consensus groups of a fit, as `find_groups` returns them.

    Groups are numbered from 0 in order of decreasing size, and `len` gives their number. Tables name nodes
    and snapshots by their labels. A node's *strength* in a group is its expected number of links in that
    group. It is averaged over all chains, and a chain that did not find the group contributes zero.

    Attributes:
        fit: the fit that the groups come from.
        alignment: the matching of each draw's groups to the consensus groups, for internal use.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> groups = dp.find_groups(fit)
        >>> groups.strength.shape == (4, 12, len(groups))
        True
        >>> groups.main.shape, groups.communities.shape
        ((4, 12), (4, 12))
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
        """Each node's strength in each group, as an array indexed by (snapshot, node, group)."""
        return self.alignment.strength

    @cached_property
    def main(self) -> np.ndarray:
        """Each node's main group, the one in which it is strongest, as an array indexed by (snapshot, node).

        It is -1 where a node has no link in the snapshot, and is expected to have fewer than one.
        """
        linked = self.strength.sum(-1) >= 1
        time, source, target = self.fit.network.links.T
        linked[time, source] = linked[time, target] = True
        return np.where(linked, _strongest(self.strength), -1)

    @cached_property
    def communities(self) -> np.ndarray:
        """Each node's community, as an array indexed by (snapshot, node).

        A community is a set of main groups that cannot be told apart from the links of that snapshot. It has
        the number of its largest group.
        """
        return find_communities(self.fit.network, self.main)

    @cached_property
    def confirmed(self) -> np.ndarray:
        """For each group, whether most of the chains, and at least two, found it."""
        found = self.alignment.found
        return found.sum(0) > max(len(found) / 2, 1)

    def main_groups(self) -> pd.Series:
        """Give each node's strongest group over all snapshots.

        Returns:
            A series indexed by node, or by side and node in a bipartite network. The value is -1 for a node
            that has no main group in any snapshot.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> len(dp.find_groups(fit).main_groups())
            12
        """
        group = np.where((self.main >= 0).any(0), _strongest(self.strength.sum(0)), -1)
        network = self.fit.network
        both = pd.MultiIndex.from_arrays([network.sides, network.nodes], names=["side", "node"])
        return pd.Series(
            group, both if network.bipartite else pd.Index(network.nodes, name="node"), name="group"
        )

    def summary(self) -> pd.DataFrame:
        """Summarise the size of each group, and how well the chains agree on it.

        Returns:
            A table with a row for each group. `support` is the share of the chains that found it, and
            `similarity`, from 0 to 1, says how alike their versions of it are. `share` is its share of the
            links that the groups explain. `nodes` counts the nodes whose main group it is over all
            snapshots. `probability` is the share of all draws in which it appears.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).summary().columns.tolist()
            ['support', 'similarity', 'share', 'nodes', 'probability']
        """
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
        """Give the size of each group in each snapshot.

        Returns:
            A table with a row for each `snapshot` and `group`. `members` counts the nodes whose main group
            it is, and `strength` is the sum of all nodes' strengths in it.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).sizes().columns.tolist()
            ['snapshot', 'group', 'members', 'strength']
        """
        index = pd.MultiIndex.from_product(
            [self.fit.network.snapshots, range(len(self))], names=["snapshot", "group"]
        )
        members = np.ravel([np.bincount(row[row >= 0], minlength=len(self)) for row in self.main])
        return pd.DataFrame(
            {"members": members, "strength": self.strength.sum(1).ravel()}, index
        ).reset_index()

    def members(self) -> pd.DataFrame:
        """List the nodes of each snapshot with their main groups.

        Returns:
            A table with a row for each `node` and `snapshot` in which the node has a main `group`, with its
            `strength` in that group and its `community`. A bipartite network also has the column `side`.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).members().columns.tolist()
            ['node', 'snapshot', 'group', 'strength', 'community']
        """
        time, node = np.nonzero(self.main >= 0)
        return self._table(time, node, self.main[time, node]).assign(community=self.communities[time, node])

    def memberships(
        self, nodes: Any = None, *, ci_prob: float = 0.9, measure: str = "links", side: str | None = None
    ) -> pd.DataFrame:
        """Give the nodes' strengths in all their groups, with credible intervals.

        Args:
            nodes: the labels of some nodes. By default all nodes are listed, and strengths under 0.1 are
                left out. For named nodes, a group is listed in every snapshot if it reaches 0.1 in any.
            ci_prob: the probability of the equal-tailed credible intervals.
            measure: "links" gives the strength. "paper" gives the paper's measure φ[t,n,k] λ[k,k] for the
                same rows; its scale is arbitrary.
            side: "source" or "target", if `nodes` has labels that occur on both sides of a bipartite
                network.

        Returns:
            A table with the columns `node`, `snapshot`, `group`, `strength`, `lower` and `upper`, and
            `side` in a bipartite network.

        Raises:
            InputError: if a node or the measure is unknown, `ci_prob` is not between 0 and 1, or the model
                does not have the paper's measure.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).memberships([0]).columns.tolist()
            ['node', 'snapshot', 'group', 'strength', 'lower', 'upper']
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
        """List the births, deaths, pauses, returns, splits and merges of the groups.

        An event is dated to the first snapshot that shows it. Quiet snapshots, which have fewer than a third
        of the usual number of links, are skipped.

        Returns:
            A table with a row for each event: its `snapshot`, the kind of `event`, the tuples `before` and
            `after`, and `num_nodes`. For a split or a merge, the tuples hold communities, and `num_nodes`
            counts the nodes that took part. Any other event concerns one group, and `num_nodes` is its
            number of members, as in `sizes`.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).events().columns.tolist()
            ['snapshot', 'event', 'before', 'after', 'num_nodes']
        """
        network = self.fit.network
        found = find_events(network, self.communities, self.main)
        rows = [(network.snapshots[time], *rest) for time, *rest in found]
        return pd.DataFrame(rows, columns=["snapshot", "event", "before", "after", "num_nodes"])

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file with the columns node, snapshot, group and strength.

        Strengths under 0.1 are left out. A label that a spreadsheet would run as a formula is written with a
        leading apostrophe.

        Args:
            path: the file to write.

        Examples:
            >>> import pandas as pd
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).to_csv("groups.csv")
            >>> pd.read_csv("groups.csv").columns.tolist()
            ['node', 'snapshot', 'group', 'strength']
        """
        network = self.fit.network
        time, node, group = np.nonzero(self.strength >= NEGLIGIBLE)
        table = self._table(time, node, group)
        table = table.assign(
            node=spreadsheet_text(network.nodes)[node], snapshot=spreadsheet_text(network.snapshots)[time]
        )
        write_csv(table, path, 4)

    def to_networkx(self, time: int) -> nx.Graph:
        """Give one snapshot as a NetworkX graph, with the groups as attributes of its nodes.

        Args:
            time: the position of the snapshot, counted from 0.

        Returns:
            A graph whose nodes have a `group`, a `strength` and a `community`, and whose edges have a
            `weight`. The nodes of a bipartite network are named (side, label). A network with several
            relations gives a multigraph, in which each edge has a `relation`.

        Raises:
            InputError: if there is no snapshot at this position.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> sorted(dp.find_groups(fit).to_networkx(0).nodes[0])
            ['community', 'group', 'strength']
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
        """Write all snapshots as one dynamic graph in Gephi's GEXF format, with each node's main groups.

        Args:
            path: the file to write. Time in it is counted in snapshots, from 0.

        Examples:
            >>> from pathlib import Path
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> dp.find_groups(fit).to_gexf("groups.gexf")
            >>> Path("groups.gexf").exists()
            True
        """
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
