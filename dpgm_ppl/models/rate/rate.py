"""rate[t,m,n] = Π factors[t,m,n] · Σ sources[t,m,n], for one value of the parameters."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import Between
from dpgm_ppl.models.rate.design import Design
from dpgm_ppl.models.rate.effect import ByClass, ByNode, ByPair, Effect
from dpgm_ppl.models.rate.heavy import Floods, Heavy
from dpgm_ppl.models.rate.mutual import Mutual
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor, SnapshotFactor, Source, Term

Kind = TypeVar("Kind", bound=Term)


class Form(NamedTuple):
    """What a rate is made of, apart from any values."""

    terms: tuple[Term, ...] = ()
    diagonal: bool = False  # whether Λ is
    design: Design | None = None  # what the terms have read of a network, if they read any

    @property
    def ahead(self) -> Form:
        """For one snapshot of a forecast."""
        return self if self.design is None else self.under(self.design.ahead)

    def under(self, design: Design) -> Form:
        return Form(design.terms, self.diagonal, design)

    def reading(self, data: Observations) -> Form:
        """With the lagged terms' x from these links, if they are not those that the design was made from."""
        if not self.lags or self.design is None or not data.redrawn:
            return self
        return self.under(self.design.reading(data))

    def effects(self, coded: type) -> list[Effect]:
        """The covariates whose x has this form."""
        return [term for term in self.of_kind(Effect) if isinstance(term.coding.x, coded)]

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    @property
    def sites(self) -> list[str]:
        """Those whose values a `Rate` holds."""
        return [site for term in self.terms for site in term.sites]

    @property
    def remembers(self) -> bool:
        """Whether a pair's rate depends on its earlier links."""
        return bool(self.of_kind(Source))

    @property
    def answers(self) -> bool:
        """Whether an event may be answered within its snapshot."""
        return bool(self.of_kind(Mutual))

    @property
    def couples(self) -> bool:
        """Whether an unobserved link changes the chance of others, so that a chain must impute it."""
        return self.remembers or self.answers

    @property
    def lags(self) -> list[Effect]:
        """The effects whose x depends on the links of the snapshot before."""
        return [term for term in self.of_kind(Effect) if term.lags]

    @property
    def evolves(self) -> bool:
        """Whether a snapshot's links can be simulated only after those before it."""
        return self.remembers or bool(self.lags)

    @property
    def decays(self) -> Any:
        """(J,) of all sources, end to end."""
        decays = [decay for term in self.of_kind(Source) for decay in term.decays]
        return namespace(*decays).asarray(decays)

    def columns(self, term: Source) -> slice:
        """Where the weights of one source lie among `decays`."""
        sources = self.of_kind(Source)
        first = sum(len(each.decays) for each in sources[: sources.index(term)])
        return slice(first, first + len(term.decays))

    @property
    def mirrored(self) -> np.ndarray:
        """(J,) which of `decays` read the reverse pair."""
        return np.array([term.mirrored for term in self.of_kind(Source) for _ in term.decays], bool)

    @property
    def closing(self) -> np.ndarray:
        """(J,) which of `decays` read the shared partners in the recorded links."""
        return np.array([term.closes for term in self.of_kind(Source) for _ in term.decays], bool)

    @property
    def reads_partners(self) -> bool:
        """Whether a pair's rate depends on the links of other pairs of nodes."""
        return bool(self.closing.any()) or any("partners" in term.lags for term in self.lags)

    @property
    def width(self) -> int:
        """How many pairs must be followed together: 2 if a pair's links depend on those of its reverse."""
        return 1 + int(self.mirrored.any() or self.answers)

    def describe(self, static: bool) -> str:
        """The right side of the rate's equation."""
        time, scales = "" if static else "t,", [term.symbol for term in self.of_kind(GroupFactor)]
        weights = f"diag({' '.join(['λ', *scales])})" if self.diagonal else "Λ"
        sources = [f"φ[{time}m]ᵀ {weights} φ[{time}n]", *(term.symbol for term in self.of_kind(Source))]
        factors = [
            term.symbol for term in self.terms if not isinstance(term, Source | GroupFactor | Mutual | Heavy)
        ]
        total = " + ".join(sources)
        rate = " · ".join([*factors, f"({total})" if factors and len(sources) > 1 else total])
        rate += ", and an event is returned with the probability mutual" * self.answers
        floods = ", and an event sets off a flood (a huge count) with the probability heavy"
        return rate + floods * bool(self.of_kind(Heavy))


@dataclasses.dataclass(frozen=True)
class Rate:
    """The groups' source φ[t,m]ᵀ Λ φ[t,n], with further sources and factors. Takes NumPy or JAX arrays.

    The other modules of this package score it, simulate it, and give each term its exposure.

    Attributes:
        phi: its last T rows are the snapshots, or its only row holds in all of them.
        lam: (K, K), or (T, K, K) for weights that change.
        values: each term's, by site.
    """

    phi: Any
    lam: Any
    form: Form = Form()  # noqa: RUF009
    values: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def level(self, without: Term | None = None) -> Any:
        """(T,) the product of the snapshot factors; or (1,) if there is none."""
        terms = (term for term in self.form.of_kind(SnapshotFactor) if term is not without)
        return math.prod((self.values[term.site] for term in terms), start=np.ones(1, np.float32))

    def group_levels(self, without: Term | None = None) -> Any:
        """(T, K) the product of the group factors; or (1, 1) if there is none."""
        terms = (term for term in self.form.of_kind(GroupFactor) if term is not without)
        return math.prod((self.values[term.site] for term in terms), start=np.ones((1, 1), np.float32))

    @property
    def matrix(self) -> Any:
        """Λ with the group factors: (K, K), or (T, K, K) if it changes."""
        return self.lam * self.group_levels()[:, None] if self.form.of_kind(GroupFactor) else self.lam

    def outward(self, inward: bool = False) -> Any:
        """ψ = φΛ, or φΛᵀ if `inward`. Like φ, it has the snapshots in its last rows, or has one row."""
        matrix = self.matrix.mT if inward else self.matrix
        phi = self.phi[-len(matrix) :] if matrix.ndim == 3 else self.phi
        return phi * matrix.diagonal(0, -2, -1)[..., None, :] if self.form.diagonal else phi @ matrix

    def node_factors(self, without: Term | None = None) -> Any:
        """The product of the node factors, which broadcasts to (T, N, roles)."""
        terms = (term for term in self.form.of_kind(NodeFactor) if term is not without)
        values = (term.by_role(self.values[term.site]) for term in terms)
        return math.prod(values, start=self._exp_effects(ByNode, np.ones((1, 1, 1), np.float32)))

    @property
    def between(self) -> Between | None:
        """The product of the pair factors, if there is any. `ends` and `bilinear` leave it out."""
        if self.form.design is None or (layout := self.form.design.layout) is None:
            return None
        xp = namespace(self.phi, self.lam, layout.classes, *self.values.values())
        gains = xp.append(xp.ones(1), self._exp_effects(ByPair, xp.ones(len(layout.rows))))
        return Between(layout, self._exp_effects(ByClass, xp.asarray(layout.allowed, float)), gains)

    def _exp_effects(self, coded: type, start: Any) -> Any:
        logs = [term.log_factor(self.values[term.site]) for term in self.form.effects(coded)]
        return start * namespace(*logs).exp(sum(logs)) if logs else start

    def ends(self, present: Any = True, without: Term | None = None) -> Any:
        """(T, N, 1 or 2) the factors of snapshots and nodes: ends[t,m,0] ends[t,n,-1] is their product.

        It is 0 where a node is not `present`.
        """
        level, nodes = self.level(without), self.node_factors(without)
        return (
            namespace(level, nodes, present).asarray(present)[..., None] * nodes * level[:, None, None] ** 0.5
        )

    @property
    def weights(self) -> Any:
        """(J,) of all sources, in the order of `form.decays`."""
        parts = [self.values[term.site] for term in self.form.of_kind(Source)]
        return namespace(*parts).concatenate(parts) if parts else np.zeros(0, np.float32)

    @property
    def answered(self) -> Any:
        """π, the chance that an event is answered; None without the term `mutual`."""
        return self.values[Mutual.name] if self.form.answers else None

    @property
    def floods(self) -> Floods | None:
        """The values of the term `heavy`, if it has that."""
        return next(
            (Floods(*(self.values[site] for site in term.sites)) for term in self.form.of_kind(Heavy)), None
        )

    def bilinear(self, num_snapshots: int, present: Any = True) -> tuple[Any, Any]:
        """Two (T, N, K) arrays: the groups' rate of (t, m, n) is left[t,m] · right[t,n] times `between`."""
        phi = self.phi[-num_snapshots:]
        xp, left, right = (
            namespace(phi, self.lam, *self.values.values()),
            self.outward()[-num_snapshots:],
            phi,
        )
        if self.form.terms or present is not True:
            ends = self.ends(present)
            left, right = left * ends[..., :1], right * ends[..., -1:]
        shape = (num_snapshots, *phi.shape[1:])
        return xp.broadcast_to(left, shape), xp.broadcast_to(right, shape)

    def fade(self, history: Any, links: Any, recorded: Any = False) -> Any:
        """The (J, ...) history of some pairs, one snapshot on. Closure's rows gain the `recorded` links."""
        shape, closing = (-1, *(1,) * links.ndim), self.form.closing
        if closing.any():
            links = namespace(history, links).where(closing.reshape(shape), recorded, links)
        return self.form.decays.astype(history.dtype).reshape(shape) * history + links

    def felt(self, history: Any) -> Any:
        """(..., J, P) histories as the sources read them. Columns 2i and 2i + 1 are each other's reverse."""
        if not self.form.mirrored.any():
            return history
        return namespace(history).where(self.form.mirrored[:, None], turned(history), history)

    @property
    def weights_by_way(self) -> list[Any]:
        """`weights` for a pair's own links; and, if any source reads them, for those of its reverse."""
        form = self.form
        return [self.weights * ((form.mirrored == way) & ~form.closing) for way in range(form.width)]


def turned(values: Any) -> Any:
    """(..., P) values of pairs, with each of the columns 2i and 2i + 1 in the other's place."""
    return values.reshape(*values.shape[:-1], -1, 2)[..., ::-1].reshape(values.shape)
