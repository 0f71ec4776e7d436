"""A network as JAX arrays: what a model's likelihood and a kernel's sweep read."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dpgm_ppl.data.holdout import Holdout, hashed_below
from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.data.packing import linked_pairs
from dpgm_ppl.data.pairset import PairSet
from dpgm_ppl.errors import InputError
from dpgm_ppl.numerics.lists import search
from dpgm_ppl.numerics.loops import read

# A network is immutable and hashable, so `jit` and `MCMC(jit_model_args=True)` can take it whole.
jax.tree_util.register_static(DynamicNetwork)
jax.tree_util.register_static(RelationalNetwork)

_FEW = 32  # hidden pairs for each link, up to which visiting each pair beats imputing their events
_SPARE = 4  # room for imputed links, as a multiple of their expected number
_MOST_LISTED = 2**22  # T·N² up to which a hold-out of so few pairs is listed, not hashed


class Room(NamedTuple):
    """The fixed sizes of the arrays in which a model with memory follows single pairs."""

    linked_pairs: int  # that have a seen link
    guessed_pairs: int  # that have none, but an imputed one
    imputed_links: int
    stored_links: int  # the rows that hold those in a chain's state, which may be more than can be filled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Observations:
    """A pytree that models take in place of a network, so that new links need no new compilation.

    Attributes:
        links: (L, 4) rows (time, source, target, count). Rows of zeros pad the end.
        watched: (T, N) whether each node's pairs were recorded.
        hidden: (H, 3) single unobserved pairs among watched nodes, padded likewise; or None.
        hidden_start: (T·N + 1,) where each (time, source) begins in `hidden`; or None.
        holdout: the seed and threshold of a hashed hold-out; or None.
        unrecorded: (T, N) the nodes that were present in a missing snapshot; or None.
        sizes: the `room` that these links need, if it is known.
        redrawn: whether the links have taken the place of the network's own.
    """

    links: Any
    watched: Any
    hidden: Any
    hidden_start: Any
    holdout: Any
    unrecorded: Any
    pairs: PairSet = dataclasses.field(metadata={"static": True})
    sizes: Room | None = dataclasses.field(metadata={"static": True})
    counts: bool = dataclasses.field(metadata={"static": True})
    has_data: bool = dataclasses.field(metadata={"static": True})
    redrawn: bool = dataclasses.field(default=False, kw_only=True, metadata={"static": True})

    @property
    def directed(self) -> bool:
        return self.pairs.directed

    @property
    def present(self) -> Any:
        """(T, N) whether each node could have links, recorded or not."""
        return self.watched if self.unrecorded is None else self.watched | self.unrecorded

    @property
    def room(self) -> Room:
        every = self.pairs.count(self.num_nodes)
        cells = every * self.num_snapshots
        return self.sizes or Room(min(every, len(self.links)), every, cells, cells)

    @property
    def num_snapshots(self) -> int:
        return self.watched.shape[0]

    @property
    def num_nodes(self) -> int:
        return self.watched.shape[1]

    @property
    def num_links(self) -> Array:
        """The rows of `links` that are not padding."""
        return jnp.count_nonzero(self.links[:, 3]).astype(jnp.int32)

    @property
    def value(self) -> Any:
        """The `obs` of the site `links`."""
        return self.links if self.has_data else None

    @property
    def hides_pairs(self) -> bool:
        return self.hidden is not None or self.holdout is not None

    @property
    def hides_links(self) -> bool:
        """Whether there can be links that were not seen."""
        return self.hides_pairs or self.unrecorded is not None

    @property
    def hides_few_pairs(self) -> bool:
        """Whether all unobserved pairs are listed, and few enough for a sweep to visit each."""
        return self.holdout is None and self.hidden is not None and len(self.hidden) <= _FEW * len(self.links)

    def held_out(self, time: Array, source: Array, target: Array) -> Array:
        """Whether the hashed hold-out hides each pair. Undirected pairs come with source < target."""
        if self.holdout is None:
            return jnp.zeros(jnp.broadcast_shapes(time.shape, source.shape, target.shape), bool)
        seed, threshold = self.holdout
        return hashed_below(seed, threshold, time, source, target)

    def hides(self, time: Array, source: Array, target: Array) -> Array:
        """Whether one pair of present nodes is unobserved, by the hash or a binary search."""
        found = self.held_out(time, source, target)
        if self.unrecorded is not None:
            found |= read(self.unrecorded, time, source)
        if self.hidden is None:
            return found
        row = time * self.num_nodes + source
        span = read(self.hidden_start, row), read(self.hidden_start, row + 1)
        return found | (search(lambda i: read(self.hidden, i, 2), *span, target) >= 0)

    def observed_pairs(self) -> Array:
        """(T, N, N): whether each pair is observed; above the diagonal only, unless directed."""
        time, source, target = jnp.indices((*self.watched.shape, self.num_nodes), sparse=True)
        seen = self.pairs.contains(source, target) & self.watched[:, :, None] & self.watched[:, None, :]
        seen &= ~self.held_out(time, source, target)
        return seen if self.hidden is None else seen.at[tuple(self.hidden.T)].set(False)

    def with_dense(self, links: Array) -> Observations:
        """These observed pairs with the links of a (T, N, N) array. Works under `jit` and `vmap`."""
        links = jnp.where(self.observed_pairs(), links, 0).astype(jnp.int32)
        pairs = self.num_snapshots * self.pairs.count(self.num_nodes)
        index = jnp.nonzero(links, size=pairs)
        return self.with_rows(jnp.stack([*index, links[index]], 1, dtype=jnp.int32))

    def with_rows(self, links: Any) -> Observations:
        """These observed pairs with other (L, 4) rows of links."""
        return dataclasses.replace(self, links=links, has_data=True, sizes=None, redrawn=True)

    def completed(self, links: Array) -> Observations:
        """Every pair of present nodes as observed, with these links."""
        return dataclasses.replace(
            self,
            links=links,
            watched=self.present,
            hidden=None,
            hidden_start=None,
            holdout=None,
            unrecorded=None,
        )


def observe(network: DynamicNetwork | Observations, *, pad: bool = False) -> Observations:
    """Convert a network to the arrays that `PoissonLinks` takes, for use in a model of your own.

    Args:
        network: a network. An earlier result of this function is returned as it is.
        pad: whether to round the arrays' sizes up, so that similar networks share compiled code.

    Returns:
        The links and the unobserved pairs. Its `value` is what to pass as `obs=` for the site `links`, and is
        None if the links are yet to be simulated. The arrays of several relations are stacked along a first
        axis.

    Raises:
        InputError: if `network` is not a network.

    Examples:
        >>> from dpgm_ppl.models.observations import observe
        >>> data = observe(dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2))
        >>> data.value.tolist()  # time, source, target and count
        [[0, 0, 1, 1]]
    """
    if isinstance(network, Observations):
        return network
    if not isinstance(network, DynamicNetwork):
        raise InputError(
            f"A model takes a DynamicNetwork, not {type(network).__name__}: "
            "make one with read_edges or DynamicNetwork.from_array."
        )
    if isinstance(network, RelationalNetwork):
        return _stacked(
            [observe(layer, pad=pad) for layer in network.layers], list(map(room_for, network.layers))
        )
    watched, (hidden, holdout) = network.watched, _unobserved_pairs(network)
    start = np.searchsorted(hidden[:, 0] * network.num_nodes + hidden[:, 1], np.arange(watched.size + 1))
    unrecorded = network.present & ~watched
    return Observations(
        links=_padded(
            np.column_stack([network.links, network.weights]), _fine(network.num_links) if pad else 1
        ),
        watched=watched,
        hidden=_padded(hidden, _coarse(len(hidden)) if pad else 1) if len(hidden) else None,
        hidden_start=start.astype(np.int32) if len(hidden) else None,
        holdout=None if holdout is None else tuple(word[0] for word in holdout.words),
        unrecorded=unrecorded if unrecorded.any() else None,
        pairs=network.pair_set,
        sizes=room_for(network) if network.num_links else None,
        counts=network.counts,
        has_data=network.has_data,
    )


def observe_one(network: DynamicNetwork | Observations) -> Observations:
    """`observe`, for a model of one kind of link."""
    data = observe(network)
    if data.watched.ndim == 3:
        raise InputError(
            "This network has several relations: fit it with dp.fit, or pass network.relation(label)."
        )
    return data


def _stacked(layers: list[Observations], rooms: list[Room]) -> Observations:
    """Every relation gets the arrays that any has, at the largest size. Zeros hide no pair."""

    def stack(*arrays: Any) -> Any:
        if not (given := [x for x in arrays if x is not None]):
            return None
        like = max(given, key=np.size)
        stacked = np.zeros((len(arrays), *np.shape(like)), like.dtype)
        for number, x in enumerate(arrays):
            if x is not None:
                stacked[number, ...][tuple(slice(size) for size in np.shape(x))] = x
        return stacked

    names = ("links", "watched", "hidden", "hidden_start", "unrecorded")
    arrays = {name: stack(*(getattr(layer, name) for layer in layers)) for name in names}
    words = tuple(stack(*(layer.holdout and layer.holdout[i] for layer in layers)) for i in (0, 1))
    room = Room(*map(max, zip(*rooms, strict=True))) if any(layer.sizes for layer in layers) else None
    return dataclasses.replace(layers[0], **arrays, holdout=None if words[0] is None else words, sizes=room)


def room_for(network: DynamicNetwork) -> Room:
    """Room for a few times the links that the unobserved pairs would have if they were like the others."""
    pairs, links = network.pair_set, network.links
    linked = len(linked_pairs(links, network.num_nodes))
    possible, recorded = (pairs.among(nodes).sum() for nodes in (network.present, network.watched))
    seen = (recorded - len(network.hidden)) * (1 - (network.holdout.share if network.holdout else 0))
    spare, every = _SPARE * max(possible / max(seen, 1) - 1, 0), pairs.count(network.num_nodes)
    unobserved = possible - recorded + len(network.hidden) if network.holdout is None else possible
    most = _round_up(int(unobserved), _fine(int(unobserved)))
    guessed, imputed = (
        _round_up(size, _coarse(size)) for size in (int(spare * linked), int(spare * len(links)))
    )
    stored = min(imputed, every * network.num_snapshots)
    return Room(
        min(_round_up(linked, _fine(linked)), every), min(guessed, every, most), min(stored, most), stored
    )


def _fine(size: int) -> int:
    """The step of a size that a sweep's time is proportional to."""
    return max(256, 2 ** (size.bit_length() - 4))


def _coarse(size: int) -> int:
    return max(1024, 2 ** (size.bit_length() - 3))


def _round_up(size: int, step: int) -> int:
    return (size // step + 1) * step + 24  # rows a power of two apart would share a few lines of the cache


def _unobserved_pairs(network: DynamicNetwork) -> tuple[np.ndarray, Holdout | None]:
    """The sorted rows of the pairs of watched nodes to list, and the hash that hides the others."""
    hidden, holdout, size = network.hidden, network.holdout, math.prod(network.shape)
    if holdout is not None:
        expected = holdout.share * size / network.pair_set.orders + len(hidden)
        if size <= _MOST_LISTED and expected <= _FEW * network.num_links:
            time, source, target = np.indices(network.shape, sparse=True)
            pair = network.pair_set.contains(source, target)
            hidden, holdout = np.argwhere(pair & ~network.is_observed(time, source, target)), None
        else:
            hidden = hidden[~holdout.hides(*hidden.T)]
    watched = network.watched
    return hidden[watched[hidden[:, 0], hidden[:, 1]] & watched[hidden[:, 0], hidden[:, 2]]], holdout


def _padded(rows: np.ndarray, step: int) -> np.ndarray:
    return np.pad(rows, ((0, -len(rows) % step if len(rows) else step), (0, 0))).astype(np.int32)
