"""The link distribution: x[t,m,n] ~ Poisson(rate[t,m,n]), seen as a count or as x ≥ 1."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import constraints

from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.closure import shared_partners
from dpgm_ppl.models.rate.exposure import Exposure
from dpgm_ppl.models.rate.heavy import poisson_log_mass
from dpgm_ppl.models.rate.lag import dense_lags
from dpgm_ppl.models.rate.mutual import link_log_mass, listed_log_mass, reverse_rows
from dpgm_ppl.models.rate.paths import Recall
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.models.rate.sums import pair_factors, pair_rates
from dpgm_ppl.numerics.gamma import HUGE

IMPUTED_LINKS = "imputed_links"  # in a draw: (H, 4) rows of links on unobserved pairs, for memory and mutual


class PoissonLinks(WholeArray):
    """The likelihood of a network, as a NumPyro distribution for the site `links` of your own model.

    Each observed pair has a Poisson number of latent events, at the rate φ[t,m]ᵀ Λ φ[t,n] with any further
    terms. In a network of counts that number is observed, and otherwise only whether it is at least 1.

    A draw is a dense (T, N, N) array with zeros on unobserved pairs. Observed data are the rows (time,
    source, target, count) of `data.value`, and their density is computed without a dense array. `log_prob`
    takes either form.

    Args:
        phi: the positive memberships φ, of shape (T, N, K), or (1, N, K) if they do not change over time.
        lam: the (K, K) matrix Λ of weights between groups. It must be symmetric unless links are directed.
        data: the network, as `observe` returns it.
        form: the further terms of the rate, as in `model.resolve(network).form`. By default there are none.
        values: the values of those terms' parameters, by name.

    Raises:
        InputError: from `log_prob`, if a term such as `memory` or `mutual` depends on unobserved links.

    Examples:
        >>> import jax.numpy as jnp
        >>> from dpgm_ppl.models.links import PoissonLinks
        >>> from dpgm_ppl.models.observations import observe
        >>> data = observe(dp.DynamicNetwork.from_indices([[0, 0, 1]], 2, 1))
        >>> links = PoissonLinks(jnp.ones((1, 2, 1)), jnp.ones((1, 1)), data)
        >>> round(float(jnp.exp(links.log_prob(data.value))), 3)  # 1 − exp(−1)
        0.632
    """

    pytree_data_fields: tuple[str, ...] = ("phi", "lam", "data", "values")
    pytree_aux_fields = ("form",)

    def __init__(
        self,
        phi: Any,
        lam: Any,
        data: Observations,
        form: Form | None = None,
        values: Mapping[str, Any] | None = None,
    ) -> None:
        self.phi = phi
        self.lam = lam
        self.data = data
        self.form = (form or Form()).reading(data)
        self.values = dict(values or {})
        dense = (data.num_snapshots, data.num_nodes, data.num_nodes)
        super().__init__(event_shape=data.links.shape if data.has_data else dense)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.nonnegative_integer, len(self.event_shape))

    @property
    def rate(self) -> Rate:
        values = {name: jnp.asarray(value) for name, value in self.values.items()}
        return Rate(jnp.asarray(self.phi), jnp.asarray(self.lam), self.form, values)

    def rates(self, links: Array | None = None) -> Array:
        """The dense (T, N, N) rates, without answers. Memory and lags need the dense `links`."""
        return self._over_time(lambda _, given: given, jnp.zeros(self._dense) if links is None else links)[0]

    def draw(self, key: Array) -> Array:
        links = jnp.where(self.data.observed_pairs(), self.draw_all(key), 0)
        return self.data.pairs.mirror(links)

    def draw_all(self, key: Array) -> Array:
        """Links on all pairs of present nodes, observed or not, in the order in which pairs are stored."""
        data, nodes = self.data, jnp.arange(self.data.num_nodes)
        possible = (
            data.present[:, :, None] & data.present[:, None] & data.pairs.contains(nodes[:, None], nodes)
        )

        def draw(rate: Array, inputs: tuple[Array, Array]) -> Array:
            key, possible = inputs
            if data.counts:
                return possible * self._draw_counts(key, rate)
            if self.form.answers:
                waits = jax.random.exponential(key, (2, *rate.shape))
                answered = waits[0] < self.rate.answered * rate
                linked = answered | answered.mT | (waits[1] < (1 - self.rate.answered) * rate)
                return (possible & linked).astype(jnp.int32)
            return (possible & (jax.random.exponential(key, rate.shape) < rate)).astype(jnp.int32)

        keys = jax.random.split(key, data.num_snapshots) if self.form.evolves else key
        return self._over_time(draw, (keys, possible))[1]

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        if self.form.couples and self.data.hides_links:
            term = "memory" if self.form.remembers else "mutual"
            changed = (
                "the pair's later rates" if self.form.remembers else "the probability of the reverse link"
            )
            raise InputError(
                f"With {term}, an unobserved link changes {changed}, so the observed links have "
                f"no density of their own: sample with AugmentedGibbs alone, or leave out the term {term}."
            )
        if jnp.shape(value)[-3:] == self._dense:
            rate = jnp.vectorize(self.rates, signature="(t,m,n)->(t,m,n)")(value)
            if self.form.answers:
                linked = link_log_mass(rate, rate.mT, value.mT > 0, self.rate.answered)
            else:
                linked = self._log_mass(value, rate)
            cells = jnp.where(value > 0, linked, -rate)
            return jnp.where(self.data.observed_pairs(), cells, 0).sum((-3, -2, -1))
        if self.form.lags and value is not self.data.links:
            return self._on(self.data.with_rows(value)).log_prob(value)
        return self.sparse_log_prob(value, self.group_events().sum() / 2)

    def complete_log_prob(self, imputed: Array) -> Array:
        """The log-likelihood of the seen links and the imputed ones, with every pair as observed."""
        data = self.data.completed(jnp.concatenate([self.data.links, imputed]))
        return self._on(dataclasses.replace(data, has_data=True, sizes=None)).log_prob(data.links)

    def sparse_log_prob(
        self, rows: Array, total_rate: Array, exact_holdout: bool = True, imputed: Array | None = None
    ) -> Array:
        """The log-likelihood of (L, 4) rows, given the groups' total rate on all pairs of watched nodes.

        The rate that a hashed hold-out hides takes O(T N² K) time to sum. Without `exact_holdout`
        it is approximated by its expectation. Memory reads the `imputed` links too. With `mutual` they
        count as data, since a link's likelihood cannot be parted from that of its reverse.
        """
        if self.form.answers and imputed is not None:
            return self.complete_log_prob(imputed)
        data = self.data if rows is self.data.links else self.data.with_rows(rows)
        data, rows = jax.tree.map(jnp.asarray, (data, rows))
        count = rows[:, 3]
        left, right = self._factors()
        between = self.rate.between
        rate = times_between(pair_rates(left, right, rows), between, *rows.T[:3])
        unlinked = total_rate - rate.sum()
        if self.form.remembers:
            recall = Recall.of_links(self.rate, data, imputed)
            ends = self.rate.ends(data.watched)
            recalled = pair_factors(ends, rows) * (recall.at_links @ self.rate.weights)
            rate += times_between(recalled, between, *rows.T[:3])
            memory = recall.paths.factors(ends, between) * recall.memory(self.rate.weights)
            seen = ~recall.paths.hidden(data) if data.hides_pairs else True
            unlinked += recall.paths.unlinked(memory * seen).sum()
        if data.hidden is not None:
            unlinked -= times_between(pair_rates(left, right, data.hidden), between, *data.hidden.T).sum()
        if data.holdout is not None:
            unlinked -= self._held_out_rate() if exact_holdout else total_rate * (data.holdout[1] * 2.0**-32)
        if self.form.answers:
            linked = listed_log_mass(rate, reverse_rows(rows, data), self.rate.answered)
        else:
            linked = self._log_mass(count, rate)
        return jnp.where(count != 0, linked, 0).sum() - jnp.maximum(unlinked, 0)

    def group_events(self) -> Array:
        """(K,) the expected number of event ends in each group, over all pairs of watched nodes."""
        rate = self.rate
        theta = Exposure(rate, self.data).of_weights() * rate.level()[:, None, None]
        return self.data.pairs.ends(jnp.minimum(theta * rate.matrix, HUGE).sum(0))

    @property
    def _dense(self) -> tuple[int, int, int]:
        return self.data.num_snapshots, self.data.num_nodes, self.data.num_nodes

    def _on(self, data: Observations) -> "PoissonLinks":
        return PoissonLinks(self.phi, self.lam, data, self.form, self.values)

    def _over_time(self, links_at: Any, inputs: Any) -> tuple[Array, Array]:
        """The dense rates and links, where `links_at(rates, inputs)` gives those of some snapshots."""
        rate, lags = self.rate, self.form.lags
        left, right = self._factors()
        groups = jnp.minimum(left @ right.mT, HUGE)
        cells = jnp.indices(groups.shape, sparse=True)
        unlagged = dataclasses.replace(rate, values={**rate.values, **{term.site: 0.0 for term in lags}})
        between = times_between(jnp.ones((len(groups), 1, 1)), unlagged.between, *cells)
        if not self.form.evolves:
            return groups * between, links_at(groups * between, inputs)

        def snapshot(past: tuple[Array, Array], now: tuple[Any, ...]) -> tuple[Any, tuple[Array, Array]]:
            history, recorded = past
            groups, ends, between, slopes, observed, inputs = now
            ways = zip(rate.weights_by_way, (history, history.mT), strict=False)
            sources = [jnp.tensordot(*way, 1) for way in ways]
            sources += [rate.weights[j] * shared_partners(history[j]) for j in self.form.closing.nonzero()[0]]
            rates = (groups + jnp.outer(ends[:, 0], ends[:, -1]) * sum(sources)) * between
            for term, slope in zip(lags, slopes, strict=True):
                rates *= jnp.exp(slope * dense_lags(term.lags, recorded))
            links = links_at(rates, inputs)
            recorded = data.pairs.mirror(observed & (links > 0))
            return (rate.fade(history, links > 0, recorded), recorded), (rates, links)

        data, ends = self.data, rate.ends(jnp.ones(groups.shape[:2]))
        first = jnp.zeros((len(self.form.decays), *groups.shape[1:])), jnp.zeros(groups.shape[1:], bool)
        stored = cells[0], *data.pairs.ordered(*cells[1:])
        slopes = [rate.values[term.site] * term.coding.weight_at(groups.shape, *stored) for term in lags]
        slopes = [slope * jnp.ones((len(groups), 1, 1)) for slope in slopes]
        return lax.scan(snapshot, first, (groups, ends, between, slopes, data.observed_pairs(), inputs))[1]

    def _draw_counts(self, key: Array, rate: Array) -> Array:
        rate = jnp.minimum(rate, MAX_COUNT)
        if (floods := self.rate.floods) is None:
            return jax.random.poisson(key, rate, dtype=jnp.int32)
        for_events, for_kind, for_size = jax.random.split(key, 3)
        return floods.counts(
            jax.random.poisson(for_events, rate, dtype=jnp.int32),
            jax.random.uniform(for_kind, rate.shape),
            jax.random.logistic(for_size, rate.shape),
        )

    def _factors(self) -> tuple[Array, Array]:
        left, right = self.rate.bilinear(self.data.num_snapshots)
        return jnp.minimum(left, HUGE), right

    def _log_mass(self, count: Array, rate: Array) -> Array:
        rate = jnp.maximum(rate, jnp.finfo(rate.dtype).tiny)
        linked = jnp.log(-jnp.expm1(-rate))
        if self.data.counts:  # the count of an imputed link is negative
            floods = self.rate.floods
            counted = poisson_log_mass(count, rate) if floods is None else floods.log_mass(count, rate)
            return jnp.where(count < 0, linked, counted)
        return linked

    def _held_out_rate(self) -> Array:
        data, nodes, between = self.data, jnp.arange(self.data.num_nodes), self.rate.between
        by_class = None if between is None else between._replace(layout=between.layout.unlisted)

        def snapshot(arrays: tuple[Array, ...]) -> Array:
            time, left, right = arrays

            def row(source: Array) -> Array:
                pair = data.pairs.contains(source, nodes)
                rates = times_between(right @ left[source], by_class, time, source, nodes)
                return jnp.where(pair & data.held_out(time, source, nodes), rates, 0).sum()

            return lax.map(jax.checkpoint(row), nodes, batch_size=128).sum()

        left, right = (factor * data.watched[..., None] for factor in self._factors())
        total = lax.map(snapshot, (jnp.arange(data.num_snapshots), left, right)).sum()
        if between is None or not len(between.layout.rows):
            return total
        rows = jnp.asarray(between.layout.rows)
        return total + (data.held_out(*rows.T) * between.excess) @ pair_rates(left, right, rows)
