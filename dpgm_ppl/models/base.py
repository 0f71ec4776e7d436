"""What every network model offers to inference, prediction and simulation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution, distribution

from dpgm_ppl.data.limits import MAX_GROUPS, check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.links import IMPUTED_LINKS, PoissonLinks
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import Prior, check_prior, declare, format_prior, public_fields
from dpgm_ppl.models.rate.history import History
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.models.rate.simulation import simulate_links
from dpgm_ppl.models.rate.strength import as_links, expected_ends
from dpgm_ppl.models.rate.term import AHEAD

# After ArviZ 1 has imported NumPyro lazily, `import numpyro.distributions` runs that package twice. The
# second copy lacks this attribute, which `numpyro.factor`, and so NUTS, looks up.
if not hasattr(numpyro.distributions, "distribution"):
    numpyro.distributions.distribution = distribution

Draw: TypeAlias = Mapping[str, Any]  # one value of every latent site
HISTORY = "/history"  # in a draw, once `recall` has put it there; no site's name has a slash
_COPIES = 4  # of φ and of Λ, which any use of a model needs at the least
EXACT_HOLDOUT_PAIRS = 2**23  # T·N² up to which `log_lik` sums a hashed hold-out's rates exactly


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NetworkModel:
    """A NumPyro model of a network. Every field but `num_groups` and the `choices` is a prior.

    Calling the model, `summaries` and `links` run in JAX. The other methods take one draw as NumPy
    arrays.
    """

    num_groups: int | None = None

    choices: ClassVar[tuple[str, ...]] = ()
    dims: ClassVar[dict[str, tuple[str, ...]]] = {}  # of each array site; "state" is T + 1 long
    thinned_sites: ClassVar[tuple[str, ...]] = ()  # too large to keep for every draw
    forecasts: ClassVar[bool] = True  # whether `advance` works
    two_sided: ClassVar[bool] = False  # whether it takes a bipartite network
    unit_priors: ClassVar[tuple[str, ...]] = ()  # within [0, 1]; the others are positive
    array_priors: ClassVar[tuple[str, ...]] = ()  # may be fixed at an array

    def __post_init__(self) -> None:
        size = self.num_groups
        if size is not None:
            if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
                raise InputError(f"num_groups must be a whole number of at least 1, not {size!r}.")
            if size > MAX_GROUPS:
                raise InputError(f"num_groups must be at most {MAX_GROUPS:,}, not {size:,}: try a few dozen.")
            object.__setattr__(self, "num_groups", int(size))
        for name, given in self.own_priors.items():
            prior = check_prior(name, given, unit=name in self.unit_priors)
            if not isinstance(prior, Distribution) and np.ndim(prior) and name not in self.array_priors:
                raise InputError(f"{name} must be one number, not an array of shape {np.shape(prior)}.")
            object.__setattr__(self, name, prior)

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        raise NotImplementedError

    @property
    def __name__(self) -> str:
        """NumPyro names a model as it names a function."""
        return str(type(self).__name__)

    @property
    def core(self) -> NetworkModel:
        """The model itself; or the DPGM inside a model of relations, or of the user's own."""
        return self

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The priors that are arguments of the model."""
        names = (field.name for field in public_fields(self))
        return {name: getattr(self, name) for name in names if name not in ("num_groups", *self.choices)}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each hyperparameter, by site."""
        return self.own_priors

    @property
    def fixed(self) -> dict[str, Any]:
        """The hyperparameters that are numbers, not learned."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, Distribution)}

    def __repr__(self) -> str:
        lines = [f"{self.__name__}, num_groups = {self.num_groups or 'set by the number of nodes'}"]
        rows = self.describe()
        width = max(11, *map(len, rows)) if rows else 0
        return "\n".join(lines + [f"  {name:<{width}} {text}" for name, text in rows.items()])

    def describe(self) -> dict[str, str]:
        """The lines that printing shows, by name. Two models are equal if these are."""
        fixed = self.fixed
        return {name: f"{'=' if name in fixed else '~'} {format_prior(p)}" for name, p in self.priors.items()}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def groups_for(self, num_nodes: int) -> int:
        """K: `num_groups`, or else 3.5 √N rounded up to a multiple of 8, and at most 64."""
        return self.num_groups or min(64, 8 * math.ceil(3.5 * math.sqrt(num_nodes) / 8))

    def resolve(self, network: DynamicNetwork) -> Self:
        """This model with `num_groups` settled for the network."""
        if network.bipartite and not self.two_sided:
            raise InputError(
                f"{self.__name__} takes no bipartite network: use a DPGM. To fit the two sides as one set of "
                "nodes, give them different labels and use --no-bipartite."
            )
        size = self.groups_for(network.num_nodes)
        check_memory(
            f"A model of {network.num_nodes:,} nodes × {network.num_snapshots:,} snapshots × {size:,} groups",
            4 * size * (network.present.size * _COPIES + size * (network.num_snapshots + _COPIES)),
            "lower --num-groups, or use fewer nodes or snapshots",
        )
        return dataclasses.replace(self, num_groups=size)

    def hyperparameters(self) -> list[Any]:
        """Declare a site for each prior, in the order of the fields, and return their values."""
        return [declare(name, prior) for name, prior in self.priors.items()]

    def coordinates(self, network: DynamicNetwork) -> dict[str, np.ndarray]:
        """The labels along each dimension. State 0 comes before the first snapshot."""
        groups = np.arange(self.groups_for(network.num_nodes))
        return {
            "state": np.arange(network.num_snapshots + 1),
            "snapshot": network.snapshots,
            "node": network.nodes,
            "group": groups,
            "other_group": groups,
        }

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """The scalars `log_lik` and `active_groups`, which do not depend on the groups' labels."""
        raise NotImplementedError

    def derived(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """What a fit keeps besides the latent sites, such as deterministic ones."""
        return {}

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Two (T, N, D) arrays, such that the pair (t, m, n) scores left[t, m] · right[t, n].

        They leave out memory and pair factors, and have one snapshot if all are alike. `PairScorer`
        gives whole scores.
        """
        raise NotImplementedError

    def recall(self, draw: Draw, network: DynamicNetwork) -> Draw:
        """The draw with the network's history, if scores and forecasts depend on earlier links."""
        return draw

    def recall_each(self, draws: Iterable[Draw], network: DynamicNetwork) -> Iterator[Draw]:
        """`recall` of each draw. Those without imputed links share one history."""
        shared: Draw = {}
        for draw in draws:
            recalled = self.recall({**draw, **shared}, network)
            if HISTORY in recalled and IMPUTED_LINKS not in draw:
                shared = {HISTORY: recalled[HISTORY]}
            yield recalled

    def at_end(self, draw: Draw) -> Draw:
        """The draw, with what every forecast from it would compute first."""
        return draw

    def probability(self, score: np.ndarray) -> np.ndarray:
        """The probability of a link, given a pair's score."""
        raise NotImplementedError

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        """A draw for a single snapshot, `steps` after the last, from running the dynamics forward."""
        raise NotImplementedError

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """(T, N, K): each node's expected number of links in each group, as the model counts them."""
        raise NotImplementedError

    def strength_in_links(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """`strength`, with no link counted more than once."""
        return self.strength(draw, network)

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        """`network` with new links on its observed pairs, drawn given the parameters."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PoissonModel(NetworkModel):
    """A model in which pair (t, m, n) has events at the rate φ[t,m]ᵀ Λ φ[t,n], with any further terms."""

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        """φ of shape (T, N, K), and Λ of shape (K, K) or (T, K, K). Takes NumPy or JAX arrays."""
        raise NotImplementedError

    @property
    def form(self) -> Form:
        """The terms of the rate besides the groups."""
        return Form()

    @property
    def separable(self) -> bool:
        """Whether a draw's values for some nodes and snapshots are all that their rates need."""
        return self.form.design is None

    def rate(self, draw: Draw) -> Rate:
        """The rate under one draw. NumPy arrays are widened to float64."""
        phi, lam = self.bilinear(draw)
        values = {site: draw[site] for site in self.form.sites}
        form = self.form
        if AHEAD in draw:
            form = (draw[HISTORY].ahead if HISTORY in draw else None) or form.ahead
        return Rate(phi, lam.astype(float), form, {name: x.astype(float) for name, x in values.items()})

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """A group is active when it expects at least one event, or two ends, in all."""
        log_lik, ends = self.fit_and_ends(draw, data)
        return {"log_lik": log_lik, "active_groups": jnp.sum(ends >= 2, dtype=jnp.int32)}

    def fit_and_ends(self, draw: Draw, data: Observations) -> tuple[Array, Array]:
        """The log-likelihood, and the event ends that each group expects."""
        rate = self.rate(draw)
        links = PoissonLinks(rate.phi, rate.lam, data, rate.form, rate.values)
        ends = links.group_events()
        exact = data.num_snapshots * data.num_nodes**2 <= EXACT_HOLDOUT_PAIRS
        return links.sparse_log_prob(data.links, ends.sum() / 2, exact, draw.get(IMPUTED_LINKS)), ends

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        rate = self.rate(in_numpy(draw))
        left, right = rate.bilinear(max(len(rate.phi), len(rate.ends()), len(rate.group_levels())))
        return left, np.asarray(right, float)

    def probability(self, score: np.ndarray) -> np.ndarray:
        return -np.expm1(-score)

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """Links are counted as latent events, so a lasting link can count more than once."""
        return expected_ends(self.rate(in_numpy(draw)), network)

    def strength_in_links(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        history, events = self.recall(draw, network).get(HISTORY), self.strength(draw, network)
        return as_links(events, self.rate(in_numpy(draw)), network, history)

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        return simulate_links(rng, self.rate(in_numpy(draw)), network)

    def recall(self, draw: Draw, network: DynamicNetwork) -> Draw:
        if not self.form.evolves or HISTORY in draw:
            return draw
        imputed = np.asarray(draw.get(IMPUTED_LINKS, np.zeros((0, 4), np.int32)))
        return {**draw, HISTORY: History(network, self.form, imputed)}


def in_numpy(draw: Draw) -> Draw:
    return {name: value if name == HISTORY else np.asarray(value) for name, value in draw.items()}


def form_of(model: NetworkModel) -> Form:
    """The terms of a model's rate; none for a model that has no rate."""
    return getattr(model, "form", Form())
