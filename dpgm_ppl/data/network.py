"""The network types: links of one kind, or of several, between labelled nodes in a sequence of snapshots."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data.holdout import Holdout
from dpgm_ppl.data.joining import joined
from dpgm_ppl.data.packing import label_array
from dpgm_ppl.data.pooling import MOST_RELATIONS, can_pool, check_relations, pooled_fields
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError


class DynamicNetwork(Snapshots):
    """An immutable, sparse network over time. Make one with `read_edges` or a `from_*` method.

    A pair is *unobserved*, which is not the same as unlinked, when its snapshot is missing, one of
    its nodes is absent, it is listed in `hidden`, or `holdout` hides it. No link is kept there.

    Attributes:
        nodes: (N,) labels, all integers or all text.
        snapshots: (T,) labels, all integers or all text. Methods take positions from 0, not these.
        links: (L, 3) sorted positions (time, source, target); source < target unless directed.
        weights: (L,) the number of events on each link; all 1 unless `counts`.
        present: (T, N) whether each node could have links in each snapshot.
        missing: (T,) snapshots that were not recorded.
        hidden: (H, 3) single unobserved pairs, in the form of `links`.
        holdout: a random share of pairs that is unobserved too.
        directed: whether (m, n) and (n, m) are different pairs.
        counts: whether a link carries a count (a Poisson likelihood) or is only there or not.
        has_data: False when the links are yet to be drawn, as for prior predictive simulation.
        num_sources: None, or in a bipartite network the size of the first side. `nodes[:num_sources]`
            are the sources and the rest the targets; labels are unique within a side only.
        attributes: the columns that `with_nodes` and `with_pairs` added.
        reading: how this network and its further tables were read; None if it was made in another way.
    """

    @classmethod
    def from_array(
        cls,
        array: ArrayLike,
        *,
        nodes: ArrayLike | None = None,
        snapshots: ArrayLike | None = None,
        directed: bool = False,
        counts: bool = False,
        bipartite: bool = False,
        relations: ArrayLike | None = None,
    ) -> DynamicNetwork:
        """Build from a T×N×N array of 0 and 1, or of counts. NaN or a mask marks an unobserved pair.

        Unless `directed`, each snapshot is symmetric, or the array fills only one triangle.
        Frames are aligned by their labels, and a node that one lacks is absent there.

        A `bipartite` array is T × sources × targets, and `nodes` lists the sources and then the targets.
        With `relations`, their labels, there is one array for each, as in R×T×N×N.
        """
        from dpgm_ppl.data import arrays

        if relations is not None:
            options: Any = {"nodes": nodes, "snapshots": snapshots, "directed": directed, "counts": counts}
            layers = arrays.by_relation(array, relations)
            return cls.from_relations(
                {name: cls.from_array(x, bipartite=bipartite, **options) for name, x in layers.items()}
            )
        if bipartite:
            return cls.from_indices(**arrays.from_two_sides(array, nodes, snapshots, counts))
        return cls.from_indices(**arrays.from_array(array, nodes, snapshots, directed, counts))

    @classmethod
    def from_sparse(
        cls,
        matrices: Iterable[Any],
        *,
        nodes: ArrayLike | None = None,
        snapshots: ArrayLike | None = None,
        directed: bool = False,
        counts: bool = False,
    ) -> DynamicNetwork:
        """Build from one SciPy sparse matrix a snapshot, as `from_array` does. None is a missing snapshot."""
        from dpgm_ppl.data import arrays

        return cls.from_indices(**arrays.from_sparse(matrices, nodes, snapshots, directed, counts))

    @classmethod
    def from_networkx(
        cls,
        graphs: Iterable[Any],
        *,
        nodes: ArrayLike | None = None,
        snapshots: ArrayLike | None = None,
        counts: bool = False,
        absent: bool = False,
        bipartite: bool = False,
        relation: str | None = None,
    ) -> DynamicNetwork:
        """Build from a list of graphs, or a dict of them by snapshot label. None is a missing snapshot.

        A node that a graph lacks has no links there, or with `absent` is unobserved there.
        Counts come from the attribute `weight` and from parallel edges; a weight of 0 is no link.
        A dict whose labels are numbers or dates is put in their order.

        With `bipartite`, the nodes' attribute of that name, 0 or 1, gives their side. `relation` names
        the attribute of the edges that holds their relation.
        """
        from dpgm_ppl.data.graphs import from_networkx

        layers = from_networkx(graphs, nodes, snapshots, counts, absent, bipartite, relation)
        networks = {label: cls.from_indices(**arguments) for label, arguments in layers.items()}
        return networks[None] if relation is None else cls.from_relations(networks)

    @classmethod
    def from_relations(cls, networks: Mapping[Any, DynamicNetwork]) -> DynamicNetwork:
        """Join networks of the same nodes and snapshots, by label, as the relations of one."""
        return RelationalNetwork.of(networks)

    @property
    def relations(self) -> np.ndarray | None:
        """The labels of the relations; None if the links are of one kind."""
        return None

    def relation(self, label: Any) -> DynamicNetwork:
        """The links of one relation, as a network of their own."""
        raise InputError(
            f"Unknown relation {label!r}: this network has one kind of link. Leave it out, or read the links "
            "with --columns source,target,relation,time."
        )

    def by_relation(self) -> dict[Any, DynamicNetwork]:
        """`relation` of each label; or under None this network, if its links are of one kind."""
        labels = self.relations
        return {None: self} if labels is None else {label: self.relation(label) for label in labels.tolist()}

    def each(self, change: Callable[[DynamicNetwork], DynamicNetwork]) -> DynamicNetwork:
        """This network with a change made to each relation."""
        return change(self)

    @classmethod
    def unobserved(
        cls,
        num_nodes: int,
        num_snapshots: int,
        *,
        directed: bool = False,
        counts: bool = False,
        num_sources: int | None = None,
    ) -> DynamicNetwork:
        """A network of this size whose links are yet to be drawn."""
        weights = () if counts else None
        return cls.from_indices(
            (), num_nodes, num_snapshots, weights=weights, directed=directed, num_sources=num_sources
        ).blank()

    def hold_out(self, share: float = 0.2, seed: int = 0) -> DynamicNetwork:
        """This network with a random share of each snapshot's pairs, linked or not, unobserved."""
        if not 0 < share < 1:
            raise InputError(f"The held-out share must lie between 0 and 1, not {share}.")
        if self.holdout is not None:
            raise InputError("This network already has a hold-out: start from the whole network.")
        return dataclasses.replace(self, holdout=Holdout(float(share), int(seed)))._keep_observed()

    def first(self, num_snapshots: int) -> DynamicNetwork:
        """The first snapshots alone, with every node and the same unobserved pairs."""
        if not 1 <= num_snapshots <= self.num_snapshots:
            raise InputError(f"Ask for 1 to {self.num_snapshots} snapshots, not {num_snapshots}.")
        early = self.links[:, 0] < num_snapshots
        return dataclasses.replace(
            self,
            snapshots=self.snapshots[:num_snapshots],
            links=self.links[early],
            weights=self.weights[early],
            present=self.present[:num_snapshots],
            missing=self.missing[:num_snapshots],
            hidden=self.hidden[self.hidden[:, 0] < num_snapshots],
            attributes=tuple(each.first(num_snapshots) for each in self.attributes),
        )

    def blank(self) -> DynamicNetwork:
        """The same nodes, snapshots and unobserved pairs, with the links yet to be drawn."""
        return dataclasses.replace(self, links=self.links[:0], weights=self.weights[:0], has_data=False)

    def with_links(self, links: ArrayLike, weights: ArrayLike | None = None) -> DynamicNetwork:
        """The same nodes, snapshots and unobserved pairs, with other links; rows weigh 1 by default."""
        if weights is None:
            weights = np.ones(len(np.asarray(links)))
        bare = self.from_indices(
            links,
            self.nodes,
            self.snapshots,
            weights=weights if self.counts else None,
            directed=self.directed,
            present=self.present,
            missing=self.missing,
            hidden=self.hidden,
            holdout=self.holdout,
            num_sources=self.num_sources,
        )
        return dataclasses.replace(bare, attributes=self.attributes, conventions=self.conventions)

    def with_nodes(self, table: Any, **options: Any) -> DynamicNetwork:
        """This network with attributes of its nodes, as in `network.with_nodes("people.csv")`.

        Every node needs a row. Rows of other labels are left out, with a warning. An attribute varies in
        time if the table has a column of times, or columns such as `age_2001` and `age_2002`.

        Args:
            table: a frame, a file that `read_edges` could open, a NetworkX graph, or one for each snapshot.
            options: `columns` gives columns their roles, as in `"node=code,time=year"`. `count_from` is 0
                or 1, if the times count the snapshots. `time_format`, `na_values`, `separator`, `decimal`,
                `encoding` and `sheet` are as in `read_edges`.

        Raises:
            InputError: for a node without a row, a repeated row, or a table that can be read in two ways.
        """
        return self._with_attributes(table, options, of_nodes=True)

    def with_pairs(self, table: Any, **options: Any) -> DynamicNetwork:
        """As `with_nodes`, for a table or a matrix of pairs. Other pairs have the value 0."""
        return self._with_attributes(table, options, of_nodes=False)

    def _with_attributes(self, table: Any, options: dict[str, Any], of_nodes: bool) -> DynamicNetwork:
        from dpgm_ppl.data.io.covariates import read_attributes

        if not isinstance(table, str | os.PathLike | pd.DataFrame):
            from dpgm_ppl.data.graphs import attribute_table  # NetworkX is slow to import

            table = attribute_table(table, self.snapshots, of_nodes)
        attributes, record = read_attributes(self, table, self.conventions.told(options), of_nodes)
        every = joined(self, attributes)
        network = self.each(lambda layer: dataclasses.replace(layer, attributes=every))
        return network.with_reading(self.reading and self.reading.with_table(record))

    def with_hidden(self, table: Any, **options: Any) -> DynamicNetwork:
        """This network with the pairs of a frame or a file unobserved, such as unanswered questions.

        The table has the two nodes, and perhaps a time and a `relation`; without one, it means all.
        The options are those of `with_nodes`.
        """
        from dpgm_ppl.data.io.covariates import listed_pairs

        rows, relations, record = listed_pairs(self, table, self.conventions.told(options))
        return self._hiding(rows, relations).with_reading(self.reading and self.reading.with_table(record))

    def _hiding(self, rows: np.ndarray, relations: np.ndarray | None) -> DynamicNetwork:
        def hide(layer: DynamicNetwork, rows: np.ndarray) -> DynamicNetwork:
            hidden = np.unique(np.concatenate([layer.hidden, rows]), axis=0).astype(np.int32)
            return dataclasses.replace(layer, hidden=hidden)._keep_observed()

        if relations is None:
            return self.each(lambda layer: hide(layer, rows))
        named = {label: hide(self.relation(label), rows[relations == label]) for label in set(relations)}
        assert self.relations is not None
        return self.from_relations(
            {x: named.get(str(x)) or self.relation(x) for x in self.relations.tolist()}
        )

    def filter(
        self, *, min_active: int | None = None, busiest: int | None = None, core: int | None = None
    ) -> DynamicNetwork:
        """Keep some of the nodes. The filters apply in this order, each to what the last one left.

        Args:
            min_active: the nodes that have a link in at least this many snapshots.
            busiest: this many nodes with the most links; ties go to more neighbours, then the earlier node.
            core: the k-core of all snapshots taken together, direction ignored.
        """
        from dpgm_ppl.data import filters

        return filters.filter_nodes(self, min_active, busiest, core)

    def to_array(self) -> np.ndarray:
        """A dense T×N×N array, with 0 on the diagonal, and NaN for pairs unobserved or within one side."""
        from dpgm_ppl.data import arrays

        return arrays.to_array(self)

    def to_sparse(self) -> list[Any]:
        """One CSR array a snapshot, or None where it is missing. Other unobserved pairs read as 0."""
        from dpgm_ppl.data import arrays

        return arrays.to_sparse(self)

    def to_networkx(self) -> list[Any]:
        """One graph a snapshot, of the nodes present in it, or None where it is missing.

        The sides of a bipartite network become the node attribute `bipartite`, 0 or 1.
        """
        from dpgm_ppl.data import graphs

        return graphs.to_networkx(self)

    def to_frame(self) -> pd.DataFrame:
        """One row a link, by label: source, target, time and, with counts, weight."""
        time, source, target = self.links.T
        columns = {"source": self.nodes[source], "target": self.nodes[target], "time": self.snapshots[time]}
        return pd.DataFrame(columns | ({"weight": self.weights} if self.counts else {}))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RelationalNetwork(DynamicNetwork):
    """One `DynamicNetwork` for each relation, with the same nodes, snapshots and kind of links.

    Its own arrays pool the relations: `links` has a row for each link of each, so a pair can repeat,
    and a snapshot is `missing` if all of them miss it. Single unobserved pairs are the layers' own.
    """

    layers: tuple[DynamicNetwork, ...]
    labels: np.ndarray

    @classmethod
    def of(cls, networks: Mapping[Any, DynamicNetwork]) -> RelationalNetwork:
        labels = label_array(list(networks), "relation")
        layers = tuple(networks.values())
        check_relations(len(layers))
        for label, layer in zip(labels.tolist(), layers, strict=True):
            if type(layer) is not DynamicNetwork or not can_pool(layer, layers[0]):
                raise InputError(
                    f"The relation {quote(label)} must be a network with the nodes, snapshots, attributes "
                    "and kind of links of the first: read them from one table, or pass nodes= to each."
                )
        return cls(**pooled_fields(layers), layers=layers, labels=labels)

    @property
    def relations(self) -> np.ndarray:
        return self.labels

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(
            repr((self.labels.tolist(), [x.fingerprint for x in self.layers])).encode()
        ).hexdigest()

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {len(self.layers)} relation{'s' * (len(self.layers) > 1)})"

    def relation_index(self, label: Any) -> int:
        known = [str(each) for each in self.labels.tolist()]
        if str(label) not in known:
            cause = (
                "This network has several relations" if label is None else f"Unknown relation {quote(label)}"
            )
            raise InputError(f"{cause}: give relation= (--relation) one of {some(self.labels.tolist(), 12)}.")
        return known.index(str(label))

    def relation(self, label: Any) -> DynamicNetwork:
        return self.layers[self.relation_index(label)]

    def each(self, change: Callable[[DynamicNetwork], DynamicNetwork]) -> DynamicNetwork:
        return self.with_layers(list(map(change, self.layers)))

    def with_layers(self, layers: list[DynamicNetwork]) -> RelationalNetwork:
        return self.of(dict(zip(self.labels.tolist(), layers, strict=True)))

    def hold_out(self, share: float = 0.2, seed: int = 0) -> DynamicNetwork:
        """Each relation hides pairs of its own."""
        return self.with_layers(
            [layer.hold_out(share, self.seed_of(seed, i)) for i, layer in enumerate(self.layers)]
        )

    @staticmethod
    def seed_of(seed: int, relation: int) -> int:
        return seed * MOST_RELATIONS + relation

    def first(self, num_snapshots: int) -> DynamicNetwork:
        return self.each(lambda layer: layer.first(num_snapshots))

    def blank(self) -> DynamicNetwork:
        return self.each(DynamicNetwork.blank)

    def with_links(self, links: ArrayLike, weights: ArrayLike | None = None) -> DynamicNetwork:
        """From rows of positions (time, source, target, relation)."""
        rows = np.asarray(links) if np.size(links) else np.zeros((0, 4), int)
        if rows.shape[1:] != (4,) or not np.isin(rows[:, 3], range(len(self.layers))).all():
            raise InputError("Links must be rows of four positions: time, source, target, relation.")
        counts = np.ones(len(rows)) if weights is None else np.asarray(weights)
        own = [rows[:, 3] == number for number in range(len(self.layers))]
        return self.with_layers(
            [x.with_links(rows[at, :3], counts[at]) for x, at in zip(self.layers, own, strict=True)]
        )

    def to_array(self) -> np.ndarray:
        """R×T×N×N."""
        return np.stack([layer.to_array() for layer in self.layers])

    def to_sparse(self) -> list[Any]:
        """A list for each relation."""
        return [layer.to_sparse() for layer in self.layers]

    def to_networkx(self) -> list[Any]:
        """Multigraphs, whose edges have the attribute `relation`."""
        from dpgm_ppl.data.graphs import join_relations

        return join_relations({label: layer.to_networkx() for label, layer in self.by_relation().items()})

    def to_frame(self) -> pd.DataFrame:
        frames = [layer.to_frame() for layer in self.layers]
        for label, frame in zip(self.labels.tolist(), frames, strict=True):
            frame.insert(2, "relation", label)
        return pd.concat(frames, ignore_index=True)
