"""The Dynamic Poisson Gamma Membership model (Yang & Koeppl, AAAI 2018)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
import numpyro
from numpyro.distributions import Beta, Gamma, LogNormal, Pareto

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import Bipartite
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import HISTORY, Draw, PoissonModel, in_numpy
from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import Observations, observe_one
from dpgm_ppl.models.onward import chain_onward, recent_mean
from dpgm_ppl.models.priors import SHARES, Prior, default, format_prior, scaled
from dpgm_ppl.models.rate.collinear import check_identified
from dpgm_ppl.models.rate.design import Design, design_for, needs_network, sketch_for
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.formula import FADING, Terms, add_terms, format_terms, read_terms, settled
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.rate.term import AHEAD, GroupFactor, Term

RECENT = "recent_phi"  # in a draw `at_end`: the recent mean of the memberships
_HYPERPARAMETERS = ("g0", "h0", "tau", "persistence", "gamma0", "c0", "xi", "beta")
_SIMPLE_GROUPS = 24
_USUAL_NODES, _MANY_NODES = 60, 10_000
_CROWDED_NODES = 100  # matched to prior simulations from 30 to 3,000 nodes
_FORECASTING = (
    "activity(smoothing=0.3) + spike(forecast=fitted) + "
    "level(tau=LogNormal(-3, 1), smoothing=Beta(1, 1), trend=Beta(1, 1)) + "
    f"{FADING['memory']} + {FADING['reciprocity']}? + mutual? + heavy?"
)
_DYNAMICS = ("tau", "persistence", "smoothing")
_CHOICES = {"memberships": ("dynamic", "static"), "weights": ("full", "diagonal")}


class _WithTerms:
    """A class attribute that a model's terms extend."""

    def __init__(self, bare: Any, extend: Callable[[Any, tuple[Term, ...]], Any]) -> None:
        self.bare = bare
        self.extend = extend

    def __get__(self, model: Any, _: Any = None) -> Any:
        return self.bare if model is None else self.extend(self.bare, model.form.terms)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DPGM(PoissonModel):
    """The Dynamic Poisson Gamma Membership model: overlapping groups whose memberships change over time.

        φ[0,n,k] ~ Ga(g0, h0)
        φ[t,n,k] ~ Ga((ρ φ[t-1,n,k] + (1-ρ) φ[0,n,k]) / τ, 1/τ)        ρ is `persistence`
        r[k]     ~ Ga(γ0/K, c0)
        λ[k,k]   ~ Ga(ξ r[k], β)        λ[k,l] ~ Ga(r[k] r[l], β)
        x[t,m,n] ~ Poisson(Π factors · (φ[t,m]ᵀ Λ φ[t,n] + Σ additive terms))

    Ga(a, b) has the shape a and the rate b. The network decides whether the count x is observed or only the
    link x ≥ 1, and whether Λ is symmetric. Each hyperparameter, from `g0` to `beta`, is either a number,
    which fixes it, or a NumPyro distribution, which is its prior. Print a model to see its rate and priors.
    `DPGM()` is the plain model, without terms. Most analyses start from `recommended` or `simple`.

    Args:
        num_groups: K, an upper bound on the number of groups, since r shrinks unused ones away. By default
            it grows with the number of nodes.
        g0: the shape of the baseline memberships φ[0]. A larger one gives each node more groups.
        h0: their rate, which only sets the unit of the memberships.
        tau: τ. A larger one lets memberships vary more from one snapshot to the next.
        persistence: ρ, from 0 to 1: the weight of the last membership, against the node's baseline.
        smoothing: d, from 0 to 1. If it is given, the recent mean m[t] = d m[t-1] + (1-d) φ[t] takes the
            place of the last membership, so that one snapshot counts for less and for longer.
        gamma0: γ0. A larger one puts more groups to use.
        c0: the rate of the groups' scales r. A larger one gives fewer links between groups.
        xi: ξ. A larger one gives more links within groups.
        beta: β. A larger one gives a sparser network.
        terms: the further terms, as a formula such as "activity + memory" or a list from `dpgm_ppl.terms`.
        memberships: "dynamic", or "static" for φ[t] = φ[0].
        weights: "full", or "diagonal" for no links between groups.
        sized_for: the number of nodes for which `beta` is meant. On another network β is scaled so that the
            prior expects the same degrees. By default it is not scaled.

    Raises:
        InputError: if a number or the support of a prior is out of range, a term is unknown, or two settings
            conflict, as `tau` does with static memberships.

    Examples:
        >>> from numpyro.distributions import HalfNormal
        >>> model = dp.DPGM(4, terms="level + memory", persistence=0.5, xi=HalfNormal(5.0))
        >>> [term.name for term in model.terms]
        ['level', 'memory']
    """

    g0: Prior = default(LogNormal, -2.7, 0.5)
    h0: Prior = 1.0
    tau: Prior = default(LogNormal, 0.0, 1.0)
    persistence: Prior = default(Beta, 2.0, 2.0)
    smoothing: Prior | None = None
    gamma0: Prior = default(Gamma, 6.0, 1.0)
    c0: Prior = default(Gamma, 10.0, 10.0)
    xi: Prior = default(Gamma, 3.0, 0.75)
    beta: Prior = default(LogNormal, 1.2, 1.0)
    terms: Any = ()
    memberships: str = "dynamic"
    weights: str = "full"
    sized_for: int | None = None
    _design: Design | None = None  # of a model that is `bound`
    choices: ClassVar = ("terms", "memberships", "weights", "sized_for")
    dims: ClassVar = _WithTerms(
        {"phi": ("state", "node", "group"), "r": ("group",), "lam": ("group", "other_group")},
        lambda dims, terms: dims | {term.site: term.dims for term in terms},
    )
    thinned_sites: ClassVar = _WithTerms(
        ("phi", "lam"),
        lambda sites, terms: (
            sites + tuple(term.site for term in terms if len(term.dims) > 1 or "node" in term.dims)
        ),
    )
    two_sided: ClassVar = True
    unit_priors: ClassVar = SHARES
    array_priors: ClassVar = ("g0", "h0")

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if not isinstance(choice := getattr(self, name), str) or choice not in allowed:
                raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, not {choice!r}.")
        if self.sized_for is not None and (type(self.sized_for) is not int or self.sized_for < 2):
            raise InputError(f"sized_for is a number of nodes, 2 or more, and not {self.sized_for!r}.")
        object.__setattr__(self, "terms", read_terms(self.terms))
        if self._design is not None and not self._design.is_of(self.terms):
            object.__setattr__(self, "_design", None)
        if not self.form.diagonal and (scaled := self.form.of_kind(GroupFactor)):
            raise InputError(
                f'The term {scaled[0].site} scales links within a group: add weights="diagonal".'
            )
        for field in (field for field in dataclasses.fields(self) if self.static and field.name in _DYNAMICS):
            usual = field.default_factory() if callable(field.default_factory) else field.default
            if format_prior(getattr(self, field.name)) != format_prior(usual):
                raise InputError(
                    f'Static memberships have no {field.name}: leave it out, or use memberships="dynamic".'
                )
        super().__post_init__()

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        data = observe_one(network)
        model = self.bound(network) if isinstance(network, DynamicNetwork) else self._settled(data)
        form = model.form
        if form.design is None and (needs_network(form.terms) or isinstance(data.pairs, Bipartite)):
            raise InputError(
                "This model reads the network itself: call it on one, or use model.resolve(network)."
            )
        T, N, K = data.num_snapshots, data.num_nodes, self.groups_for(data.num_nodes)
        values = dict(zip(model.priors, model.sized(N).hyperparameters(), strict=True))
        g0, h0, tau, persistence, gamma0, c0, xi, beta = map(values.get, _HYPERPARAMETERS)

        shape, smoothing = (1 if self.static else T + 1, N, K), values.get("smoothing")
        phi = numpyro.sample("phi", GammaChain(g0, h0, tau, persistence, shape, smoothing))
        r = numpyro.sample("r", GroupScales(gamma0, c0, K))
        lam = numpyro.sample("lam", GroupWeights(r, xi, beta, data.directed, self.form.diagonal))
        values |= {term.site: term.declare(data, K, values) for term in form.terms}
        terms = {site: values[site] for site in form.sites}
        numpyro.sample("links", PoissonLinks(phi, lam, data, form, terms), obs=data.value)

    @classmethod
    def paper(cls, num_groups: int | None = None, **priors: Any) -> DPGM:
        """The model of Yang & Koeppl (2018) with the paper's priors, whose memberships drift freely.

        Args:
            num_groups: an upper bound on the number of groups.
            priors: any other argument of `DPGM`, which replaces the paper's choice.

        Returns:
            The model.

        Examples:
            >>> dp.DPGM.paper(30).persistence
            1.0
        """
        vague = Gamma(0.1, 0.1)
        chain = {} if priors.get("memberships") == "static" else {"tau": 1.0, "persistence": 1.0}
        groups = {"g0": 0.1, "h0": 0.1, "gamma0": Gamma(1.0, 1.0), "c0": vague, "xi": vague, "beta": vague}
        return cls(num_groups, **{**chain, **groups, **priors})

    @classmethod
    def recommended(cls, num_groups: int | None = None, **changes: Any) -> DPGM:
        """The preset that predicts best. Its settings may improve in later releases.

        It has the terms `activity`, `spike`, `memory` and a `level` that follows the recent snapshots. On
        directed links it also has `reciprocity`, and `mutual` unless they are counts. On counts it has
        `heavy`. Its chains rarely agree on the groups of a real network, so use `simple` to read those.

        Args:
            num_groups: an upper bound on the number of groups.
            changes: any other argument of `DPGM`, which replaces the preset's choice.

        Returns:
            The model.

        Examples:
            >>> directed = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2, directed=True)
            >>> [term.name for term in dp.DPGM.recommended().resolve(directed).terms]
            ['activity', 'spike', 'level', 'memory', 'reciprocity', 'mutual']
        """
        # Without a least β, the rates within cliques that are certain would rise without end.
        choices: dict[str, Any] = {"beta": Pareto(1.0, 2.0), "g0": LogNormal(-2.5, 0.3)}
        choices["terms"] = _FORECASTING
        if changes.get("memberships") != "static":
            choices |= {"persistence": 0.5, "smoothing": 0.7}
        return cls(num_groups, **choices | _sizing(changes))

    @classmethod
    def simple(cls, num_groups: int | None = None, **changes: Any) -> DPGM:
        """The preset for reading groups and effects. Its settings may improve in later releases.

        Memberships are static, while each group's rate varies by snapshot. A diagonal Λ, and a prior that
        keeps spare groups in use, leave few ways to describe one network. Its chains therefore converge on
        small or sparse networks, though not on large dense ones.

        Args:
            num_groups: the number of groups, 24 by default.
            changes: any other argument of `DPGM`, which replaces the preset's choice.

        Returns:
            The model.

        Examples:
            >>> [term.name for term in dp.DPGM.simple().terms]
            ['activity', 'level', 'group_level', 'memory']
        """
        size = cls(_SIMPLE_GROUPS if num_groups is None else num_groups).num_groups
        choices = {
            "terms": f"activity + level + group_level + {FADING['memory']}",
            "memberships": "static",
            "weights": "diagonal",
        }
        return cls(size, **{**choices, "g0": 0.12, "gamma0": size, "c0": 1.0, "xi": 4.0, **_sizing(changes)})

    def with_terms(self, terms: Terms) -> Self:
        """Add terms to this model. A term that it has already is replaced.

        If a formula adds `memory`, `reciprocity` or `closure` to `recommended` or `simple` by name alone,
        the term gets those presets' small weights and fading decays, which keep a long forecast stable.

        Args:
            terms: a formula, a term, or a list of either.

        Returns:
            A new model. This one is unchanged.

        Raises:
            InputError: if a term is unknown, or is given twice.

        Examples:
            >>> dp.DPGM.simple().with_terms("match(sex) + mutual").terms[-1].name
            'mutual'
        """
        return dataclasses.replace(self, terms=add_terms(self.terms, terms))

    def sized(self, num_nodes: int) -> Self:
        """This model with β's prior as it is on so many nodes."""
        if self.sized_for is None:
            return self
        beta = scaled(self.beta, _reach(num_nodes) / _reach(self.sized_for))
        return dataclasses.replace(self, beta=beta, sized_for=None)

    def bound(self, network: DynamicNetwork) -> Self:
        """This model, knowing the network's attributes and sides."""
        model = self._settled(network)
        for term in model.terms:
            term.check_network(network)
        return dataclasses.replace(model, _design=design_for(model.terms, network))

    def sketched(self) -> Self:
        """This model, ready to be traced without its network."""
        terms = self.form.terms
        return self if self._design else dataclasses.replace(self, terms=terms, _design=sketch_for(terms))

    def _settled(self, network: DynamicNetwork | Observations) -> Self:
        optional = any(term._optional for term in self.terms)
        return dataclasses.replace(self, terms=settled(self.terms, network)) if optional else self

    def resolve(self, network: DynamicNetwork) -> Self:
        """This model with `num_groups` and β's prior settled, and its covariates read and checked."""
        model = super().resolve(network).sized(network.num_nodes).bound(network)
        if model._design is not None:
            check_identified(model._design, network)
        for note in filter(None, (term.coding.note for term in model.form.of_kind(Effect))):
            warn(note)
        return model

    @property
    def has_code(self) -> bool:
        """Whether calling it runs code of the user's: that of a subclass, or of a `Factor`."""
        return type(self).__call__ is not DPGM.__call__ or bool(self.form.of_kind(Factor))

    @property
    def static(self) -> bool:
        return self.memberships == "static"

    @property
    def flexible(self) -> bool:
        """Whether it has both terms and changing memberships, which sets its default K and run length."""
        return bool(self.terms) and not self.static

    @property
    def form(self) -> Form:
        return Form(
            tuple(x for x in self.terms if not x._optional) if self._design is None else self._design.terms,
            self.weights == "diagonal",
            self._design,
        )

    @property
    def unused_priors(self) -> tuple[str, ...]:
        """The arguments that are no site of this model."""
        return _DYNAMICS if self.static else ("smoothing",) * (self.smoothing is None)

    @property
    def own_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in super().own_priors.items() if name not in self.unused_priors}

    @property
    def priors(self) -> dict[str, Prior]:
        return self.own_priors | {
            name: prior for term in self.terms if not term._optional for name, prior in term.priors.items()
        }

    def groups_for(self, num_nodes: int) -> int:
        """With terms and dynamic memberships, K is by default also at least N/3, up to 96.

        Not so on the largest networks, where each copy of φ takes hundreds of megabytes.
        """
        usual = super().groups_for(num_nodes)
        if self.num_groups or not self.flexible or num_nodes > _MANY_NODES:
            return usual
        return max(usual, min(96, 8 * math.ceil(num_nodes / 24)))

    def describe(self) -> dict[str, str]:
        rate = self.form.describe(self.static)
        terms = {term.site: f"~ {term.describe_prior()}" for term in self.form.terms}
        terms = {site: text for site, text in terms.items() if site not in self.priors}
        rows = {"rate[t,m,n]": f"= {rate}"} | super().describe() | terms
        if optional := [term for term in self.terms if term._optional]:
            rows["further terms"] = f"{format_terms(optional)}, each where the kind of links allows it"
        if self.sized_for is not None:
            rows["beta"] += f" for {self.sized_for} nodes, and scaled for others"
        return rows

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) and self.form == other.form  # type: ignore[attr-defined]

    __hash__ = PoissonModel.__hash__

    def coordinates(self, network: DynamicNetwork) -> dict[str, np.ndarray]:
        labels = super().coordinates(network) | ({"state": np.arange(1)} if self.static else {})
        labels |= {"role": np.array(["sender", "receiver"], object)} if network.directed else {}
        return labels | {dim: values for term in self.form.terms for dim, values in term.coordinates.items()}

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        return draw["phi"] if self.static else draw["phi"][1:], draw["lam"]

    def at_end(self, draw: Draw) -> Draw:
        if self.static or RECENT in draw:
            return draw
        phi = np.asarray(draw["phi"])
        smoothing = None if self.smoothing is None else {**self.fixed, **draw}["smoothing"]
        return {**draw, RECENT: recent_mean(phi[0], phi[1:], smoothing)}

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        """With memory or lags, the links of the snapshots between are simulated. The draw needs its `recall`.

        Covariates keep their last values.
        """
        draw = {**self.fixed, **self.at_end(draw)}
        futures = {term.site: term.onward(rng, dict(draw)) for term in self.form.terms}
        if not self.static:
            level = np.asarray(draw["phi"][0], float)
            path = self.memberships_onward(rng, draw, level, draw.pop(RECENT))
            futures["phi"] = (np.stack([level, phi]) for phi in path)
        for step in range(steps):
            if self.form.evolves:
                draw[HISTORY] = (
                    draw[HISTORY].after(rng, self.rate(in_numpy(draw))) if step else draw[HISTORY].at_end()
                )
            draw |= {site: next(future) for site, future in futures.items()} | {AHEAD: step + 1}
        return draw

    def memberships_onward(
        self, rng: np.random.Generator, draw: Draw, level: np.ndarray, recent: np.ndarray
    ) -> Iterator[np.ndarray]:
        """`chain_onward` under the dynamics of a draw."""
        return chain_onward(
            rng, level, recent, *(draw[name] for name in _DYNAMICS if name in self.own_priors)
        )


def _sizing(changes: dict[str, Any]) -> dict[str, Any]:
    """A preset's β follows the network's size. One that the user gives stands as it is."""
    return {"sized_for": None if "beta" in changes else _USUAL_NODES} | changes


def _reach(num_nodes: int) -> float:
    """About how a node's degree grows at a fixed β: with its partners, and with the events that make links.

    Among few nodes, many events fall on a pair that has one already.
    """
    return (num_nodes - 1) * num_nodes / (num_nodes + _CROWDED_NODES)
