"""A fit's covariates on pairs that the fit had no need of: those of absent nodes, and of new ones."""

import dataclasses
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.contrasts import Product
from dpgm_ppl.models.rate.design import covariates_of
from dpgm_ppl.models.rate.pair import Pair

_PAIR_BYTES = 120  # while every pair of a snapshot is listed


def fitted_presence(model: NetworkModel, network: DynamicNetwork) -> np.ndarray:
    """The nodes on which the covariates were centred. For one of several relations, those of all."""
    design = form_of(model).design
    return network.present if design is None or design.network is None else design.network.present


def has_dense_pairs(model: NetworkModel, network: DynamicNetwork) -> bool:
    """Whether a `pair` term may be centred, so that a pair which it does not list would have the mean."""
    form = form_of(model)
    possible = network.pair_set.among(fitted_presence(model, network)).sum()
    columns = [term.attribute(network, True) for term in covariates_of(form.terms) if isinstance(term, Pair)]
    return any(2 * len(column.by_snapshot(network.num_snapshots)[0]) > possible for column in columns)


def on_all_pairs(model: NetworkModel, network: DynamicNetwork) -> NetworkModel:
    """The model, able to score the pairs of absent nodes too."""
    present = fitted_presence(model, network)
    if present.all() or not has_dense_pairs(model, network):
        return model
    return rebound(model, network, present, dense=True)


def rebound(model: Any, network: DynamicNetwork, present: np.ndarray, *, dense: bool) -> Any:
    """The model on all pairs of `network`, with its covariates centred on the nodes that are `present`."""
    if isinstance(model, Program):
        return dataclasses.replace(model, base=rebound(model.base, network, present, dense=dense))
    if dense:
        job = f"Scoring a dense pair covariate on {network.num_nodes:,} nodes"
        way_out = "list fewer new nodes at a time, or use a larger machine"
        check_memory(job, _PAIR_BYTES * present.size * network.num_nodes, way_out)
    terms = list(map(_everywhere, model.terms))
    return dataclasses.replace(model, terms=terms).bound(dataclasses.replace(network, present=present))


def texts_of(column: Attribute, values: np.ndarray) -> list[str]:
    """Some of a column's values as labels, which are empty where one is missing."""
    levels = column.levels
    return [
        "" if np.isnan(x) else clean_label(x) if levels is None else levels[int(x)] for x in values.ravel()
    ]


def _everywhere(term: Any) -> Any:
    if isinstance(term, Product):
        return dataclasses.replace(term, _parts=tuple(map(_everywhere, term.parts)))
    return dataclasses.replace(term, _everywhere=True) if isinstance(term, Pair) else term
