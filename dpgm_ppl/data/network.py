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
    """A network observed at a sequence of times, called snapshots. It is sparse, and cannot be changed.

    Make one with `read_edges` or with a method such as `from_array`, and not by calling the class. Methods
    that derive a network return a new one.

    A pair of nodes can be *unobserved* in a snapshot, which is not the same as having no link: it is left out
    of the likelihood. That is so when the snapshot is missing, when one of the two nodes is absent, when the
    pair is listed in `hidden`, or when it is held out. No link is stored for such a pair.

    Nodes and snapshots have *labels*, which are those of your data, and *positions*, which count from 0.
    Below, N is the number of nodes, T that of snapshots, and L that of links.

    Attributes:
        nodes: the N labels of the nodes, all integers or all text.
        snapshots: the T labels of the snapshots, all integers or all text.
        links: an (L, 3) array of sorted rows of positions (time, source, target). An undirected link is
            stored once, with source < target.
        weights: the count on each of the L links. All are 1 unless `counts` is true.
        present: a (T, N) Boolean array that says whether each node could have had links in each snapshot.
        missing: a Boolean for each snapshot, true if it was not recorded.
        hidden: the single pairs that were not observed, as rows like those of `links`.
        holdout: the `share` and `seed` of the pairs that `hold_out` has hidden, or None.
        directed: whether (m, n) and (n, m) are different pairs.
        counts: whether a link has a count, with a Poisson likelihood, or is only present or absent.
        has_data: False for a network whose links are yet to be simulated, as `blank` returns it.
        num_sources: the number of nodes on the first side of a bipartite network, or None. Then
            `nodes[:num_sources]` are the sources and the rest are the targets. The two sides may use the same
            labels.
        attributes: the covariates that `with_nodes` and `with_pairs` have added, each with its `name`.
        conventions: the options with which the links were read, which further tables follow by default.
        reading: a record of how the network and its further tables were read, which you can print. It is None
            if the network was made or derived in another way.

    Examples:
        >>> links = [[0, 0, 1], [1, 1, 2]]
        >>> network = dp.DynamicNetwork.from_indices(links, ["Ann", "Bob", "Cy"], [2020, 2021])
        >>> network
        DynamicNetwork(3 nodes, 2 snapshots, 2 links, undirected)
        >>> network.num_nodes, network.num_snapshots, network.num_links, network.shape
        (3, 2, 2, (2, 3, 3))
        >>> network.nodes[network.links[:, 1:]].tolist()
        [['Ann', 'Bob'], ['Bob', 'Cy']]
        >>> network.directed, network.counts, network.bipartite, network.relations
        (False, False, False, None)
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
        """Make a network from an adjacency matrix for each snapshot.

        Args:
            array: a T×N×N array of 0 and 1, or of counts, with sources in rows. NaN or a mask marks an
                unobserved pair. It can also be a list of pandas frames, which are aligned by their labels: a
                node that a frame lacks is absent in that snapshot.
            nodes: the labels of the nodes. By default they are those of the frames, or count from 0.
            snapshots: the labels of the snapshots. By default they count from 0.
            directed: whether links have a direction. If not, each matrix must be symmetric, or the array must
                fill only one triangle.
            counts: whether the entries are counts.
            bipartite: whether rows and columns are two separate sets of nodes. The array is then T × sources
                × targets, and `nodes` lists the sources and then the targets.
            relations: the labels of several kinds of link. The array then has one more axis in front, with an
                entry for each relation.

        Returns:
            The network. Entries on the diagonal of a square matrix are dropped, with a warning.

        Raises:
            InputError: if the shape does not fit, an entry is not 0, 1 or a valid count, an undirected matrix
                is not symmetric, or the labels repeat or are too many or too few.

        Examples:
            >>> import numpy as np
            >>> array = np.zeros((2, 3, 3))
            >>> array[0, 0, 1] = 1
            >>> array[1] = np.nan
            >>> network = dp.DynamicNetwork.from_array(array, directed=True)
            >>> network.links.tolist(), network.missing.tolist()
            ([[0, 0, 1]], [False, True])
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
        """Make a network from a SciPy sparse adjacency matrix for each snapshot.

        Args:
            matrices: N×N matrices of 0 and 1, or of counts, with sources in rows. None in place of a matrix
                marks a snapshot that was not recorded.
            nodes: the labels of the nodes. By default they count from 0.
            snapshots: the labels of the snapshots. By default they count from 0.
            directed: whether links have a direction. If not, each matrix must be symmetric, or the matrices
                must fill only one triangle.
            counts: whether the entries are counts.

        Returns:
            The network.

        Raises:
            InputError: as `from_array` does, and if a matrix is not sparse or holds NaN.

        Examples:
            >>> from scipy import sparse
            >>> matrix = sparse.csr_array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
            >>> dp.DynamicNetwork.from_sparse([matrix, None, matrix])
            DynamicNetwork(3 nodes, 3 snapshots, 2 links, undirected)
        """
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
        """Make a network from a NetworkX graph for each snapshot. It is directed if the graphs are.

        Args:
            graphs: a list of graphs, or a dict of them by snapshot label. A dict whose labels are numbers or
                dates is put in their order. None in place of a graph marks a snapshot that was not recorded.
            nodes: the labels of the nodes, in order. By default they are those of all the graphs.
            snapshots: the labels of the snapshots. By default they are the dict's keys, or count from 0.
            counts: whether to model counts. They come from the edge attribute `weight` and from parallel
                edges. An edge of weight 0 is no link.
            absent: whether a node that a graph lacks is unobserved in that snapshot. By default it is
                observed there, without links.
            bipartite: whether the nodes form two sides, given by their attribute `bipartite`, 0 or 1.
            relation: the name of the edge attribute that holds the kind of each link, if there are several.

        Returns:
            The network. Self-loops are dropped, with a warning.

        Raises:
            InputError: if only some graphs are directed, a node lacks its side or an edge its relation, or a
                single graph is given whose edges have times.

        Examples:
            >>> import networkx as nx
            >>> dp.DynamicNetwork.from_networkx({2020: nx.path_graph(4), 2021: nx.cycle_graph(4)})
            DynamicNetwork(4 nodes, 2 snapshots, 7 links, undirected)
        """
        from dpgm_ppl.data.graphs import from_networkx

        layers = from_networkx(graphs, nodes, snapshots, counts, absent, bipartite, relation)
        networks = {label: cls.from_indices(**arguments) for label, arguments in layers.items()}
        return networks[None] if relation is None else cls.from_relations(networks)

    @classmethod
    def from_relations(cls, networks: Mapping[Any, DynamicNetwork]) -> DynamicNetwork:
        """Join several kinds of link among the same nodes, such as advice and friendship, in one network.

        Args:
            networks: a network for each relation, by the relation's label.

        Returns:
            A network with these `relations`. In a fit they share the nodes' memberships.

        Raises:
            InputError: if the networks differ in their nodes, snapshots, attributes, direction or use of
                counts, or if there are too many.

        Examples:
            >>> advice = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2)
            >>> friends = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 3, 2)
            >>> dp.DynamicNetwork.from_relations({"advice": advice, "friends": friends})
            DynamicNetwork(3 nodes, 2 snapshots, 3 links, undirected, 2 relations)
        """
        return RelationalNetwork.of(networks)

    @property
    def relations(self) -> np.ndarray | None:
        """The labels of the relations, which are the kinds of link; or None if all links are of one kind.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2)
            >>> dp.DynamicNetwork.from_relations({"advice": network, "friends": network}).relations.tolist()
            ['advice', 'friends']
        """
        return None

    def relation(self, label: Any) -> DynamicNetwork:
        """Take one relation out of a network that has several.

        Args:
            label: one of the labels in `relations`.

        Returns:
            A network with the same nodes and snapshots, and the links of that relation alone.

        Raises:
            InputError: if the network has no such relation.

        Examples:
            >>> advice = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2)
            >>> friends = dp.DynamicNetwork.from_indices([[1, 1, 2]], 3, 2)
            >>> both = dp.DynamicNetwork.from_relations({"advice": advice, "friends": friends})
            >>> both.relation("advice") == advice
            True
        """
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
        """Make a network of a given size whose links are yet to be simulated, as for a prior check.

        Args:
            num_nodes: the number of nodes. Their labels count from 0.
            num_snapshots: the number of snapshots.
            directed: whether the links will have a direction.
            counts: whether the links will have counts.
            num_sources: for a bipartite network, how many of the nodes are on the first side.

        Returns:
            A network without data. It can be given to `prior_predictive` or `simulate`, but not to `fit`.

        Raises:
            InputError: if there are fewer than 2 nodes, no snapshots, or no nodes on one of two sides.

        Examples:
            >>> dp.DynamicNetwork.unobserved(30, 5, directed=True)
            DynamicNetwork(30 nodes, 5 snapshots, unobserved, directed)
        """
        weights = () if counts else None
        return cls.from_indices(
            (), num_nodes, num_snapshots, weights=weights, directed=directed, num_sources=num_sources
        ).blank()

    def hold_out(self, share: float = 0.2, seed: int = 0) -> DynamicNetwork:
        """Hide a random share of the pairs, linked or not, so that a fit can be tested on them.

        Args:
            share: the probability with which each pair is hidden, independently in each snapshot.
            seed: the same seed hides the same pairs.

        Returns:
            A network in which those pairs are unobserved. `is_observed` says which they are.

        Raises:
            InputError: if `share` is not between 0 and 1, or the network already has held-out pairs.

        Examples:
            >>> from dpgm_ppl.data.synthetic import planted_network
            >>> network = planted_network().network
            >>> training = network.hold_out(0.2, seed=1)
            >>> training.num_links < network.num_links
            True
        """
        if not 0 < share < 1:
            raise InputError(f"The held-out share must lie between 0 and 1, not {share}.")
        if self.holdout is not None:
            raise InputError("This network already has a hold-out: start from the whole network.")
        return dataclasses.replace(self, holdout=Holdout(float(share), int(seed)))._keep_observed()

    def first(self, num_snapshots: int) -> DynamicNetwork:
        """Keep only the first snapshots, as when testing a forecast of the later ones.

        Args:
            num_snapshots: how many to keep.

        Returns:
            A network of those snapshots, with all the nodes and the same unobserved pairs.

        Raises:
            InputError: if `num_snapshots` is less than 1, or more than the network has.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1], [2, 1, 2]], 3, [2020, 2021, 2022])
            >>> network.first(2).snapshots.tolist()
            [2020, 2021]
        """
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
        """Remove the links, so that a model can simulate new ones.

        Returns:
            A network without data, with the same nodes, snapshots, covariates and unobserved pairs.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2).blank()
            DynamicNetwork(3 nodes, 2 snapshots, unobserved, undirected)
        """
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
        """Add covariates of the nodes from a table, for terms such as `match(role)` and `node(age)`.

        Rows are matched to nodes by label, and every node needs one. Rows of other labels are left out, with
        a warning. A covariate varies in time if the table has a column of times, or columns such as
        `age_2001` and `age_2002`.

        Args:
            table: a frame, a file that `read_edges` could open, a NetworkX graph, or a list with a graph for
                each snapshot.
            **options: how to read the table, where that is not found from its content. `columns` gives
                columns their roles, as in `"node=code,time=year"`. `count_from` is 0 or 1, if the table's
                times number the snapshots from there. `time_format`, `na_values`, `separator`, `decimal`,
                `encoding` and `sheet` are as in `read_edges`.

        Returns:
            A network with the same links, and the table's other columns among its `attributes`.

        Raises:
            InputError: if a node has no row, a row is repeated, or the table can be read in two ways.

        Examples:
            >>> import pandas as pd
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["Ann", "Bob", "Cy"], 2)
            >>> people = pd.DataFrame({"node": ["Ann", "Bob", "Cy"], "age": [31, 45, 28]})
            >>> [each.name for each in network.with_nodes(people).attributes]
            ['age']
        """
        return self._with_attributes(table, options, of_nodes=True)

    def with_pairs(self, table: Any, **options: Any) -> DynamicNetwork:
        """Add covariates of pairs (dyadic covariates) from a table, for terms such as `pair(border)`.

        Args:
            table: a frame or a file with a source, a target, perhaps a time, and a column for each covariate;
                or a matrix; or NetworkX graphs, as in `with_nodes`. A pair without a row has the value 0. If
                links are directed, a row holds for one direction only.
            **options: how to read the table, as in `with_nodes`.

        Returns:
            A network with the same links, and the covariates among its `attributes`.

        Raises:
            InputError: if no row is a pair of the network, a pair has two values at one time, or the table
                can be read in two ways.

        Examples:
            >>> import pandas as pd
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["Ann", "Bob", "Cy", "Di"], 2)
            >>> pairs = pd.DataFrame({"source": ["Ann", "Cy"], "target": ["Bob", "Di"], "next_door": 1})
            >>> [each.name for each in network.with_pairs(pairs).attributes]
            ['next_door']
        """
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
        """Mark single pairs as unobserved, such as those of unanswered survey questions.

        Args:
            table: a frame or a file with the two nodes of each pair, and perhaps a time and a `relation`.
                Without a time a row holds in every snapshot, and without a relation in every relation. It can
                also be a matrix with 1 for each unobserved pair.
            **options: how to read the table, as in `with_nodes`.

        Returns:
            A network with those pairs in `hidden`, and without any links that they had.

        Raises:
            InputError: if no row is a pair of the network, or the table can be read in two ways.

        Examples:
            >>> import pandas as pd
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["Ann", "Bob", "Cy"], 2)
            >>> unanswered = pd.DataFrame({"source": ["Ann"], "target": ["Cy"]})
            >>> network.with_hidden(unanswered).hidden.tolist()
            [[0, 0, 2], [1, 0, 2]]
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
        """Keep only the more active nodes. The filters apply in this order, each to what the last one left.

        Args:
            min_active: keep the nodes that have a link in at least this many snapshots.
            busiest: keep this many nodes, those with the most links. A tie goes to the node with more
                neighbours, and then to the earlier one.
            core: keep the k-core, for this k, of all snapshots taken together, with direction ignored. That
                is the largest set of nodes in which each has at least k neighbours.

        Returns:
            A network of the nodes that are kept, and the links among them.

        Raises:
            InputError: if a value is not a positive whole number, no link is left, or the network has
                held-out pairs.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 0, 1], [1, 1, 2]], 4, 2)
            >>> network.filter(min_active=2).nodes.tolist()
            [0, 1]
        """
        from dpgm_ppl.data import filters

        return filters.filter_nodes(self, min_active, busiest, core)

    def to_array(self) -> np.ndarray:
        """Convert the network to dense adjacency matrices.

        Returns:
            A T×N×N array of 0 and 1, or of counts, in the order of `snapshots` and `nodes`. The diagonal is
            0. Unobserved pairs are NaN, and so are pairs within one side of a bipartite network. With several
            relations, there is one more axis in front.

        Raises:
            InputError: if the array would not fit in memory.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1]], 2, 1).to_array().tolist()
            [[[0.0, 1.0], [1.0, 0.0]]]
        """
        from dpgm_ppl.data import arrays

        return arrays.to_array(self)

    def to_sparse(self) -> list[Any]:
        """Convert the network to SciPy sparse adjacency matrices.

        Returns:
            A list with an N×N CSR array for each snapshot, or None for a missing one. Other unobserved pairs
            appear as 0. With several relations, there is such a list for each.

        Examples:
            >>> matrices = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2).to_sparse()
            >>> [matrix.nnz for matrix in matrices]
            [2, 0]
        """
        from dpgm_ppl.data import arrays

        return arrays.to_sparse(self)

    def to_networkx(self) -> list[Any]:
        """Convert the network to NetworkX graphs.

        Returns:
            A list with a graph of the present nodes for each snapshot, or None for a missing one. Other
            unobserved pairs appear as unlinked. Counts become the edge attribute `weight`, and the sides of a
            bipartite network the node attribute `bipartite`, 0 or 1. Several relations give multigraphs,
            whose edges have the attribute `relation`.

        Raises:
            InputError: if the two sides of a bipartite network share a label, which a graph would merge.

        Examples:
            >>> graphs = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["Ann", "Bob", "Cy"], 2).to_networkx()
            >>> [list(graph.edges) for graph in graphs]
            [[('Ann', 'Bob')], []]
        """
        from dpgm_ppl.data import graphs

        return graphs.to_networkx(self)

    def to_frame(self) -> pd.DataFrame:
        """Convert the network to a table of its links.

        Returns:
            A pandas frame with one row for each link, and labels in the columns `source`, `target` and
            `time`. It also has `weight` if the network has counts, and `relation` if it has several.
            Unobserved pairs and nodes without links do not appear.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[1, 0, 1]], ["Ann", "Bob"], [2020, 2021]).to_frame()
              source target  time
            0    Ann    Bob  2021
        """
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
