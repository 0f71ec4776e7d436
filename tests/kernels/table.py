"""A few specifications in which every two choices meet: of preset, term, links, unobserved pairs and code."""

import dataclasses
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl import terms
from tests.covariates import described
from tests.own_terms import Walk, Wobble

SHAPE = (4, 8, 8)
PRESETS = ("recommended", "simple", "plain", "paper")
TERMS = (
    *("activity", "burst", "spike", "level", "group_level", "memory", "reciprocity", "closure"),
    *("match(team)", "mix(role)", "node(age)", "sender(height)", "receiver(weight)", "pair(near)"),
    *(
        "mutual",
        "heavy",
        "lag(link)",
        "lag(reverse)",
        "lag(partners)",
        "absdiff(height)",
        "product(match(team):pair(near))",
    ),
)
LINKS = ("undirected", "directed", "counts", "two sides", "relations")
UNOBSERVED = ("none", "listed pairs", "hold-out", "missing snapshot", "absent node")
CODE = ("none", "handler", "function", "Factor", "own terms")
_MOST_TERMS = 7  # in a cell


class Cell(NamedTuple):
    preset: str
    links: str
    unobserved: str
    code: str
    terms: tuple[str, ...] = ()

    def __str__(self):
        return ", ".join([*self[:4], " + ".join(self.terms)])

    @property
    def pairs(self):
        choices = list(zip(self._fields, self[:4], strict=False))
        return {*itertools.combinations(choices, 2), *itertools.product(self.terms, choices)}


def refusal(term, preset, links):
    """The words with which a term is refused, as docs/specification.md lists them; or None."""
    if term == "group_level" and preset != "simple":
        return "group_level scales links within a group"
    if term == "reciprocity" and links not in ("directed", "relations"):
        return "reciprocity needs directed links"
    if term == "mutual" and links not in ("directed", "relations"):
        return "mutual needs directed links"
    if term == "heavy" and links != "counts":
        return "heavy needs counts"
    if term.startswith("lag") and links == "relations":
        return "takes links of one kind"
    if term == "lag(reverse)" and links != "directed":
        return r"lag\(reverse\) needs directed links"
    if term in ("closure", "lag(partners)") and links == "two sides":
        return "needs triangles"
    if term.startswith(("sender", "receiver")) and links in ("undirected", "counts"):
        return r"(sender|receiver)\(\w+\) needs directed"
    return None


def cells():
    """Greedily, until every pair of choices that can be fitted stands in a cell."""

    def allowed(cell):
        return [term for term in TERMS if not refusal(term, cell.preset, cell.links)]

    def filled(cell):
        gains = {
            term: len(cell._replace(terms=(term,)).pairs - cell.pairs & wanted) for term in allowed(cell)
        }
        best = sorted(filter(gains.get, gains), key=gains.get, reverse=True)[:_MOST_TERMS]
        return cell._replace(terms=tuple(term for term in TERMS if term in best))

    bare = [Cell(*choices) for choices in itertools.product(PRESETS, LINKS, UNOBSERVED, CODE)]
    wanted = set().union(*(cell._replace(terms=tuple(allowed(cell))).pairs for cell in bare))
    found = []
    while wanted:
        found.append(max(map(filled, bare), key=lambda cell: len(cell.pairs & wanted)))
        wanted -= found[-1].pairs
    return found


def network_of(links, unobserved):
    """The relations are directed, and the counts are not."""
    if links == "relations":
        return _described(
            dp.DynamicNetwork.from_relations({x: _layer("directed", unobserved, x) for x in (0, 1)})
        )
    return _described(_layer(links, unobserved, 0))


def _layer(links, unobserved, seed):
    rng = np.random.default_rng(seed)
    time, source, target = np.indices(SHAPE)
    pairs = {"directed": source != target, "two sides": (source < 3) & (target >= 3)}.get(
        links, source < target
    )
    rows = np.argwhere(pairs & (rng.random(SHAPE) < np.where(source % 2 == target % 2, 0.5, 0.15)))
    network = dp.DynamicNetwork.from_indices(
        rows,
        SHAPE[1],
        SHAPE[0],
        weights=1 + rng.poisson(1, len(rows)) if links == "counts" else None,
        directed=links == "directed",
        num_sources=3 if links == "two sides" else None,
        hidden=np.argwhere(pairs & (rng.random(SHAPE) < 0.1 * (unobserved == "listed pairs"))),
        missing=np.arange(SHAPE[0]) == (1 if unobserved == "missing snapshot" else -1),
        present=~((time == 2) & (source == 1) & (unobserved == "absent node"))[..., 0],
    )
    return network.hold_out(0.2) if unobserved == "hold-out" else network


def _described(network):
    rng = np.random.default_rng(2)
    columns = {name: rng.normal(size=SHAPE[1]) for name in ("height", "weight")}
    return described(network).with_nodes(pd.DataFrame({"node": network.nodes} | columns))


def weekend(network):
    return jnp.exp(numpyro.sample("weekend", dist.Normal(0, 0.5)) * (np.arange(network.num_snapshots) % 2))


def talkative(network):
    return numpyro.sample("talkative", dist.LogNormal(0, 0.3).expand([network.num_nodes]).to_event(1))


def model_of(cell):
    """The model, and the sites that NUTS must draw."""
    model = getattr(dp.DPGM, cell.preset, dp.DPGM)(3).with_terms(cell.terms)

    def function(network):
        dataclasses.replace(model, h0=numpyro.sample("unit", dist.LogNormal(0, 0.3)))(network)

    if cell.code == "handler":
        return handlers.condition(model, {"beta": 4.0}), set()
    if cell.code == "function":
        return function, {"unit"}
    if cell.code == "Factor":
        return model.with_terms([terms.Factor(weekend), terms.Factor(talkative, over="node")]), {
            "weekend",
            "talkative",
        }
    if cell.code == "own terms":
        return model.with_terms([Walk(), Wobble()]), {"walk", "walk_step"}
    return model, set()
