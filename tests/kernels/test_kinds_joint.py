"""Two sides, several relations and reciprocity leave the joint distribution unchanged, with hidden pairs."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl.kernels.relational import RelationalGibbs
from dpgm_ppl.kernels.updates import by_node, hidden_links, nuts
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate.paths import IMPUTED
from dpgm_ppl.models.rate.sums import Running
from dpgm_ppl.numerics.compiling import jit
from tests.covariates import described
from tests.joint import drift, limit, worst, z_scores
from tests.kernels import test_terms_joint as base
from tests.kernels.test_effects_joint import MATCH, NODE, SIMPLE
from tests.kernels.test_joint import network

pytestmark = pytest.mark.slow
RECIPROCITY = "reciprocity(decays=[0, 0.8])"


def two_sides(counts=False, hashed=True):
    whole = dp.DynamicNetwork.from_indices(
        (),
        5,
        4,
        num_sources=2,
        weights=() if counts else None,
        hidden=[[0, 0, 2], [2, 1, 4], [3, 0, 3]],
        present=np.arange(20).reshape(4, 5) != 11,
        missing=np.arange(4) == (1 if hashed else -1),
    )
    return whole.hold_out(0.2) if hashed else whole


def statistics(v):
    found, every = base.statistics(v), (v["links"] > 0) | (v.get("unseen", 0) > 0)
    found |= {f"reciprocity {j}": weight for j, weight in enumerate(v.get("reciprocity", ()))}
    if "unseen" in v:
        unseen, ever = v["unseen"], (v["links"] + v["links"].mT).any(0)
        found |= {
            "unseen, then returned": (unseen[:-1] * every[1:].mT).sum(),
            "unseen, in return": (unseen[1:] * every[:-1].mT).sum(),
            "unseen both ways, alone": (unseen.any(0) & unseen.any(0).T & ~ever).sum(),
        }
    return found | {name: v[name] for name in ("match_team", "node_age") if name in v}


def scores_for(blank, replicas=10_000, learned=False, **choices):
    model = as_model(base.model(learned, **choices), blank)
    scores = (
        z_scores(dp.AugmentedGibbs(model), blank, statistics, replicas)
        if blank.relations is None
        else relational_scores(model, blank, replicas)
    )
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    return scores


def relational_scores(model, blank, replicas, sweeps=5, statistics=statistics):
    """`z_scores`, for links that are stacked by relation."""
    kernel, data = RelationalGibbs(model), jax.tree.map(jnp.asarray, observe(blank.blank()))
    layers = [model.layer(data, r) for r in range(model.num_relations)]

    def simulate(key, z):
        trace = handlers.trace(handlers.seed(handlers.substitute(model, z), key)).get_trace(data)
        keys = jax.random.split(jax.random.fold_in(key, 1), len(layers))
        every = jnp.stack(
            [part.draw_all(own) for part, own in zip(trace["links"]["fn"].parts, keys, strict=True)]
        )
        seen = every * jnp.stack([layer.observed_pairs() for layer in layers])
        values = {name: site["value"] for name, site in trace.items()} | {"links": seen}
        return values | ({"unseen": (every > seen).astype(int)} if model.form.remembers else {})

    def observed(values):
        each = [layer.with_dense(links) for layer, links in zip(layers, values["links"], strict=True)]
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)

    def measure(values):
        found = {
            f"{name} of {r}": x for r in (0, -1) for name, x in statistics(model.view(values, r)).items()
        }
        return {name: x / (1.0 + abs(x)) for name, x in found.items()}

    def step(carry, key):
        state, values, _ = carry
        if state.imputed:
            cells = jax.vmap(lambda x: jnp.argwhere(x, size=state.imputed[IMPUTED_LINKS].shape[1]))(
                values["unseen"]
            )
            rows = jnp.concatenate(
                [cells, IMPUTED * (cells[..., 1:2] != cells[..., 2:])], -1, dtype=jnp.int32
            )
            state = state._replace(imputed={IMPUTED_LINKS: rows})
        state = kernel.sample(state, (observed(values),), {})
        swept = values | state.z
        if state.imputed:
            mark = jax.vmap(lambda none, rows: none.at[tuple(rows.T[:3])].add(rows[:, 3] != 0))
            swept["unseen"] = mark(0 * values["unseen"], state.imputed[IMPUTED_LINKS])
        return (state, simulate(key, state.z), swept), None

    def replica(key):
        first, start, later = jax.random.split(key, 3)
        values = simulate(first, {})
        state = kernel.init(start, 0, None, (observed(values),), {})
        state = state._replace(z={name: values[name] for name in state.z})
        after = jax.lax.scan(step, (state, values, values), jax.random.split(later, sweeps))[0][2]
        return jax.tree.map(jnp.subtract, measure(after), measure(values))

    return drift(jit(lambda keys: jax.lax.map(replica, keys))(jax.random.split(jax.random.key(0), replicas)))


def relations(**kind):
    """One has listed pairs, an absent node and a missing snapshot that the other lacks."""
    gappy = network(gaps=True, hashed=False, **kind)
    whole = dataclasses.replace(
        gappy, hidden=gappy.hidden[:0], missing=np.zeros(4, bool), present=np.ones((4, 4), bool)
    )
    return dp.DynamicNetwork.from_relations({"a": gappy, "b": whole}).hold_out(0.2)


CASES = {
    "two sides": (two_sides(), {"learned": True}),
    "two sides, all terms": (
        described(two_sides(hashed=False)),
        {"terms": [*base.ALL, "group_level", NODE]} | SIMPLE,
    ),
    "two sides, counts and memory": (two_sides(counts=True), {"terms": "memory"}),
    "reciprocity": (network(gaps=True, directed=True), {"terms": RECIPROCITY}),
    "reciprocity, all terms, counts": (
        described(network(gaps=True, directed=True, counts=True)),
        {"terms": [*base.ALL, RECIPROCITY, MATCH]} | SIMPLE,
    ),
    "relations": (relations(), {"learned": True}),
    "relations, smoothed": (relations(), {"terms": [base.SMOOTH_ACTIVITY, "spike"]} | base.SMOOTH),
    "relations, all terms": (
        described(relations(directed=True)),
        {"terms": [*base.ALL, RECIPROCITY, MATCH]} | SIMPLE,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_sweep_keeps_the_joint_distribution(name):
    blank, options = CASES[name]
    scores = scores_for(blank, **options)
    assert worst(scores) < limit(scores), scores


def one_relation_exposed(*arguments, also, scan=by_node.scan_memberships, **options):
    return scan(*arguments, **options)


@pytest.mark.parametrize(
    ("owner", "name", "wrong", "blank", "terms"),
    [
        (Running, "of", classmethod(lambda cls, *_: cls()), two_sides(), ""),
        (
            hidden_links,
            "draw_among_dyads",
            hidden_links.draw_among_links,
            network(gaps=True, directed=True),
            RECIPROCITY,
        ),
        (by_node, "scan_memberships", one_relation_exposed, relations(), ""),
    ],
    ids=["pairs within a side", "the reverse pair", "other relations"],
)
def test_planted_mistake_is_found(owner, name, wrong, blank, terms, monkeypatch):
    monkeypatch.setattr(owner, name, wrong)
    scores = scores_for(blank, 4000, terms=terms, **SIMPLE)
    assert worst(scores) > 1.5 * limit(scores), scores


def with_own_sites(network):
    """`spread` sets the memberships, so the relations share it. Each has a `weekend` of its own."""
    spread = numpyro.sample("spread", dist.LogNormal(0.0, 0.7))

    def weekend(network):
        return jnp.exp(numpyro.sample("weekend", dist.Normal(0, spread / 2)) * (np.arange(4) % 2))

    base.model(False, h0=spread, terms=[dp.terms.Factor(weekend), "memory"], **SIMPLE)(network)


def own_scores():
    def own_statistics(v):
        return statistics(v) | {
            "squared weekend": v["weekend"] ** 2,
            "weekend and links": v["weekend"] * (v["links"][3].sum() - v["links"][0].sum()),
            "spread and phi": v["spread"] * v["phi"].mean(),
            "squared spread": jnp.log(v["spread"]) ** 2,
        }

    model = as_model(with_own_sites, relations())
    assert {"spread", "phi"} <= set(model.shared) and "weekend" not in model.shared
    scores = relational_scores(model, relations(), 6000, statistics=own_statistics)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    return scores


def test_own_sites_keep_the_joint_distribution_of_relations():
    scores = own_scores()
    assert worst(scores) < limit(scores), scores


def test_a_shared_prior_that_counts_for_each_relation_is_found(monkeypatch):
    def counted_twice(trace, names, imputed, log_density=nuts.log_density):
        return log_density(trace, names, imputed) * (2 if "spread" in names else 1)

    monkeypatch.setattr(nuts, "log_density", counted_twice)
    scores = own_scores()
    assert worst(scores) > 1.5 * limit(scores), scores
