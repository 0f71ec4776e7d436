"""The links that memory reads, in NumPy: what they add to a rate, and what they say of a hidden link."""

from __future__ import annotations

import copy

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import find_keys
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.closure import sparse_partners
from dpgm_ppl.models.rate.mutual import link_log_mass
from dpgm_ppl.models.rate.paths import IMPUTED
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.models.rate.simulation import simulate_rows

_LEAST_RATE = 1e-300
_ROUNDING = 1e-14  # of a difference, relative to what was taken away
_SPAN = 2**20  # more than any number of snapshots


class History:
    """A network's links and any imputed or forecast ones, sorted by pair and then by time.

    `now` is the snapshot that a rate's first one is: 0 within the data, and later for a forecast.
    `ahead` is the form of that snapshot's rate, if its lagged terms read simulated links.
    """

    def __init__(self, network: DynamicNetwork, form: Form, extra: np.ndarray, now: int = 0) -> None:
        self.network, self.form, self.decays, self.extra, self.now = network, form, form.decays, extra, now
        self.ahead: Form | None = None
        counts = network.weights if network.counts else np.full(network.num_links, IMPUTED)
        rows = np.concatenate([np.column_stack([network.links, counts]), extra[extra[:, 3] != 0]])
        keys = self._pair(rows[:, 1], rows[:, 2]) * _SPAN + rows[:, 0]
        order = np.argsort(keys)
        self._keys, self._rows = np.append(keys[order], np.iinfo(np.int64).max), rows[order]
        self._pairs = self._keys // _SPAN
        recorded = (order < network.num_links) | (self._rows[:, 0] >= network.num_snapshots)
        self._after = 1.0 * (recorded[:, None] | ~form.closing)  # each pair's history just after each link
        at = self._following(np.flatnonzero(np.diff(self._pairs[:-1], prepend=-1)))
        while len(at):
            self._after[at] += self._faded(at - 1, self._rows[at, 0] + 1)
            at = self._following(at)

    def at_end(self) -> History:
        """This history as the first snapshot after the data sees it."""
        ended = copy.copy(self)
        ended.now = self.network.num_snapshots
        return ended

    def after(self, rng: np.random.Generator, rate: Rate) -> History:
        """This history one snapshot on, with links drawn among all nodes at the rate of that snapshot."""
        last = np.flatnonzero(np.diff(self._pairs))
        past = self._pairs[last], self._faded(last, np.full(len(last), self.now)).T
        rows = simulate_rows(rng, rate, self.network, np.ones((1, self.network.num_nodes), bool), past)
        rows[:, 0] = self.now
        later = History(self.network, self.form, np.concatenate([self.extra, rows]), self.now + 1)
        if rate.form.lags and rate.form.design is not None:
            later.ahead = rate.form.under(rate.form.design.after(rows[:, 1:3]))
        return later

    def recalled(self, rate: Rate, time: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """What the earlier links add to each pair's rate."""
        result = np.zeros(len(time))
        for weights, ends in _ways(rate, source, target):
            known, before = self._before(time + self.now, *ends)
            factors = _factors(rate, self.network, time[known], source[known], target[known])
            result[known] += factors * (before @ weights)
        if self.form.closing.any():
            factors = _factors(rate, self.network, time, source, target)
            result += factors * self._closed(rate.weights, time + self.now, source, target)
        return result

    def echo(self, rate: Rate, time: int) -> tuple[np.ndarray, np.ndarray]:
        """Two (N, ·) arrays: a link (m, n) at `time` adds left[m] · right[n] to the later rates in all."""
        ends = np.asarray(rate.ends(self.network.present)[time + 1 :], float)
        faded = self.decays ** np.arange(len(ends))[:, None]
        ways = _ways(rate, ends[..., 0].T, ends[..., -1].T)
        return np.hstack([own * (faded @ weights) for weights, (own, _) in ways]), np.hstack(
            [other for _, (_, other) in ways]
        )

    def echo_by_pair(
        self, rate: Rate, time: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """What `echo` gives, for a rate with pair factors, which do not split between the ends."""
        total, size, present = np.zeros(len(time)), self.network.num_snapshots, self.network.present
        for gap in range(size - 1):
            later = np.minimum(time + gap + 1, size - 1)
            at = np.flatnonzero((time + gap + 1 < size) & present[later, source] & present[later, target])
            for weights, ends in _ways(rate, source[at], target[at]):
                total[at] += self.decays**gap @ weights * _factors(rate, self.network, later[at], *ends)
        return total

    def support(
        self,
        rate: Rate,
        time: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        returned: bool | None = None,
    ) -> np.ndarray:
        """The log factor by which a link at `time` would make the later links that feel it likelier.

        It leaves out the chance of no event, which is exp(−echo) over all later snapshots alike.
        `returned` says whether to suppose a reverse link at `time`; by default that stays as it is.
        """
        (t, m, n, counts), (left, right) = self._rows.T, rate.bilinear(self.network.num_snapshots)
        groups = times_between(np.einsum("pk,pk->p", left[t, m], right[t, n]), rate.between, t, m, n)
        factors, memory = _factors(rate, self.network, t, m, n), self.recalled(rate, t, m, n)
        there = self._row(time, source, target) >= 0
        added = None if returned is None else int(returned) - (self._row(time, target, source) >= 0)
        weights = rate.weights_by_way

        def rate_and_rise(at: np.ndarray, asked: np.ndarray, way: int) -> tuple[np.ndarray, np.ndarray]:
            """The rate of some later links without the link in question, and what that one adds."""
            faded = factors[at, None] * self.decays ** (t[at] - time[asked] - 1)[:, None]
            more = faded @ weights[way]
            back = 0 if added is None else added[asked] * (faded @ weights[1 - way])
            others = memory[at] - there[asked] * more + back
            others *= others > _ROUNDING * (more + abs(back))
            return np.maximum(groups[at] + others, _LEAST_RATE), more

        def gain(at: np.ndarray, asked: np.ndarray, way: int) -> np.ndarray:
            without, more = rate_and_rise(at, asked, way)
            if rate.form.answers:
                reverse = self._row(t[at], n[at], m[at])
                other, its_more = rate_and_rise(np.where(reverse >= 0, reverse, at), asked, 1 - way)
                after = link_log_mass(without + more, other + its_more, reverse >= 0, rate.answered)
                return after - link_log_mass(without, other, reverse >= 0, rate.answered) + more
            linked = np.log(-np.expm1(-without - more)) - np.log(-np.expm1(-without)) + more
            counted = counts[at] * (np.log(without + more) - np.log(without))
            if (floods := rate.floods) is not None:
                counted = (
                    floods.log_mass(counts[at], without + more) - floods.log_mass(counts[at], without) + more
                )
            return np.where(counts[at] > 0, counted, linked)

        result = np.zeros(len(time))
        for way, (_, ends) in enumerate(_ways(rate, source, target)):
            pair = self._pair(*ends)
            asked, at = np.arange(len(time)), np.searchsorted(self._keys, pair * _SPAN + time, side="right")
            while (same := self._pairs[at] == pair[asked]).any():
                asked, at = asked[same], at[same]
                result[asked] += gain(at, asked, way)
                at = at + 1
        return result

    def _row(self, time: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Where each of these links stands, or -1 if there is none."""
        return find_keys(self._keys, self._pair(source, target) * _SPAN + time)

    def _closed(
        self, weights: np.ndarray, time: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """The value of closure's sources."""
        result, pairs = np.zeros(len(time)), np.unique(self._pairs[:-1])
        for now in np.unique(time):
            at = np.flatnonzero(time == now)
            known, before = self._before(np.full(len(pairs), now), *np.divmod(pairs, self.network.num_nodes))
            for j in self.form.closing.nonzero()[0]:
                shared = sparse_partners(pairs[known], before[:, j], self.network)
                result[at] += weights[j] * shared[source[at], target[at]]
        return result

    def _pair(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        source, target = self.network.pair_set.ordered(source, target)
        return source.astype(np.int64) * self.network.num_nodes + target

    def _following(self, at: np.ndarray) -> np.ndarray:
        """The next link of the same pair, for those links that have one."""
        return at[self._pairs[at + 1] == self._pairs[at]] + 1

    def _faded(self, at: np.ndarray, time: np.ndarray) -> np.ndarray:
        return self._after[at] * self.decays ** (time - self._rows[at, 0] - 1)[:, None]

    def _before(
        self, time: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which pairs have a link before `time`, and their (pairs, J) history then."""
        pair = self._pair(source, target)
        at = np.searchsorted(self._keys, pair * _SPAN + time) - 1
        known = np.flatnonzero(self._pairs[at] == pair)
        return known, self._faded(at[known], time[known])


def _ways(
    rate: Rate, source: np.ndarray, target: np.ndarray
) -> list[tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]]:
    """The sources' weights with a pair's ends; and with them exchanged, if a source reads the reverse."""
    return list(zip(rate.weights_by_way, ((source, target), (target, source)), strict=False))


def _factors(
    rate: Rate, network: DynamicNetwork, time: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    ends = np.asarray(rate.ends(np.ones((1, network.num_nodes))), float)
    row = time * (len(ends) > 1)
    return times_between(ends[row, source, 0] * ends[row, target, -1], rate.between, time, source, target)
