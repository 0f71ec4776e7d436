"""`mutual`, the lags, `absdiff` and products leave the joint distribution unchanged, with hidden pairs."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

from dpgm_ppl import terms
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.updates import among_links, answers, arrivals, effects_given_links, hidden_links
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate import design
from dpgm_ppl.models.rate.effect import ByTable
from tests.covariates import columns, described
from tests.joint import limit, worst, z_scores
from tests.kernels import test_terms_joint as base
from tests.kernels.test_effects_joint import LISTED, SIMPLE, weekend
from tests.kernels.test_joint import network

slow = pytest.mark.slow
PRIOR = "prior=Normal(0.2, 0.8)"
MUTUAL = "mutual(prior=Beta(2, 2))"
LINK, REVERSE, PARTNERS = (f"lag({kind}, {PRIOR})" for kind in ("link", "reverse", "partners"))
ABSDIFF = f"absdiff(age, {PRIOR})"
PRODUCTS = [f"product(match(team):lag(link), {PRIOR})", f"product(sender(age):match(team), {PRIOR})"]
GAPS = network(gaps=True, directed=True)


def statistics_for(blank):
    x = columns(blank)
    same = x["team"][:, :, None] == x["team"][:, None]

    def statistics(v):
        found, links = base.statistics(v), jnp.minimum(v["links"], 1) * 1.0
        before = jnp.roll(links, 1, 0).at[0].set(0)
        covariates = {
            "lag_link": before,
            "lag_reverse": before.mT,
            "lag_partners": jnp.log1p(before @ before),
            "absdiff_age": abs(x["age"][:, :, None] - x["age"][:, None]),
            "match_team_x_lag_link": same * before,
            "sender_age_x_match_team": same * (x["age"][..., None] - x["age"].mean()),
        }
        for site in covariates.keys() & v.keys():
            found[f"{site}, squared"] = v[site] ** 2
            found[f"{site} and links"] = v[site] * (links * covariates[site]).sum() / 5
            found[f"{site} and no links"] = v[site] * ((1 - links) * covariates[site]).sum() / 5
        if "mutual" in v:
            found["mutual and returned"] = v["mutual"] * (links * links.mT).sum() / 5
            found["mutual and not returned"] = v["mutual"] * (links * (1 - links.mT)).sum() / 5
            found["weight and returned"] = v["lam"][0, 0] * (links * links.mT).sum() / 5
        if "unseen" in v:
            unseen = v["unseen"]
            found["unseen both ways"] = (unseen * unseen.mT).sum()
            found["unseen, with a seen reverse"] = (unseen * links.mT).sum()
            found["unseen one way"] = (unseen * (1 - unseen.mT - links.mT)).sum()
        return found

    return statistics


def scores_for(given, blank, plain=False, replicas=10_000, **choices):
    blank = described(blank)
    model = as_model(base.model(learned=False, terms=given, **choices), blank.blank())
    scores = z_scores(kernel_for(model, plain=plain), blank, statistics_for(blank), replicas)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    return scores


CASES = {
    "all together": ([MUTUAL, "memory", REVERSE, PARTNERS, ABSDIFF, *PRODUCTS], GAPS, SIMPLE),
    "mutual": ([MUTUAL], GAPS, SIMPLE),
    "mutual, nothing hidden": ([MUTUAL, base.ACTIVITY], network(directed=True), {}),
    "mutual, listed pairs": ([MUTUAL, "memory", "level"], LISTED, SIMPLE),
    "mutual, every source": ([MUTUAL, "memory + reciprocity", base.CLOSURE], GAPS, base.STATIC),
    "mutual, plain sweep": ([MUTUAL, ABSDIFF], GAPS, SIMPLE | {"plain": True}),
    "mutual and lag, with NUTS": ([MUTUAL, LINK, terms.Factor(weekend)], GAPS, SIMPLE | {"replicas": 4000}),
    "lags": ([LINK, REVERSE, PARTNERS], GAPS, SIMPLE),
    "lags, undirected counts": ([LINK, PARTNERS, ABSDIFF], network(gaps=True, counts=True), {}),
    "products, listed pairs": (PRODUCTS, LISTED, SIMPLE),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_sweep_keeps_the_joint_distribution(name):
    given, blank, options = CASES[name]
    scores = scores_for(given, blank, **options)
    assert worst(scores) < limit(scores), scores


def answers_not_exposed(stream, rates, reverse, answered, draw=answers.draw_watch):
    watch = draw(stream, rates, reverse, answered)
    return watch._replace(exposed=watch.exposed * (1 - answered))


def never_returned(rates, reverse, answered, mass=answers.listed_log_mass):
    return mass(rates, 0 * reverse - 1, answered)


def reverse_ignored(rate, reverse, returned, answered):
    return among_links._log_link(rate)


def never_answered(stream, rates, answered, draw=answers.draw_kinds):
    return draw(stream, rates, 0 * answered)


def lags_turned(kinds, links, dense=design.dense_lags):
    return dense(kinds, links.mT)


def table_forgotten(self, data, reading=design.Design.reading):
    read = reading(self, data)
    tables = [term for term in read.effects if isinstance(term.coding.x, ByTable)]
    blank = {x.site: x.coding._replace(x=x.coding.x._replace(cells=0 * x.coding.x.cells)) for x in tables}
    return read._recoded(blank, read.layout)


def paths_not_counted(kinds, links, dense=design.dense_lags):
    return dense(("link",), links)


def weight_forgotten(self, data, reading=design.Design.reading):
    bare = {term.site: term.coding._replace(weight=None) for term in self.effects}
    return reading(self._recoded(bare, self.layout), data)


@slow
@pytest.mark.parametrize(
    ("owner", "name", "wrong", "given"),
    [
        (arrivals, "draw_watch", answers_not_exposed, [MUTUAL]),
        (answers, "listed_log_mass", never_returned, [MUTUAL]),
        (effects_given_links, "listed_log_mass", never_returned, [MUTUAL, ABSDIFF]),
        (among_links, "_log_link_given", reverse_ignored, [MUTUAL]),
        (hidden_links, "draw_kinds", never_answered, [MUTUAL]),
        (design, "dense_lags", lags_turned, [LINK]),
        (design, "dense_lags", lags_turned, [REVERSE]),
        (design, "dense_lags", paths_not_counted, [PARTNERS]),
        (design.Design, "reading", table_forgotten, [ABSDIFF, LINK]),
        (design.Design, "reading", weight_forgotten, PRODUCTS[:1]),
    ],
    ids=[
        "events",
        "chance",
        "effects",
        "hidden among links",
        "hidden alone",
        "link",
        "reverse",
        "partners",
        "absdiff",
        "product",
    ],
)
def test_planted_mistake_is_found(owner, name, wrong, given, monkeypatch):
    monkeypatch.setattr(owner, name, wrong)
    blank = GAPS if "mutual" in given[0] else dataclasses.replace(GAPS, missing=np.zeros(4, bool))
    scores = scores_for(given, blank, **SIMPLE)
    assert worst(scores) > 1.5 * limit(scores), scores
