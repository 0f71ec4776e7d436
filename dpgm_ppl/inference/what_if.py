"""A fit's model under other attributes of its network, which keep the fit's centring and categories."""

import dataclasses
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import Attribute, digest
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.rebinding import fitted_presence, rebound, texts_of
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.categories import Match
from dpgm_ppl.models.rate.design import covariates_of, read_digest
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.pair import Pair

_REMEDY = "make it from fit.network, with with_nodes or with_pairs"


def check_same_data(changed: Any, fitted: DynamicNetwork) -> None:
    """Refuse a network that differs from the fit's in more than its attributes."""
    if not isinstance(changed, DynamicNetwork):
        raise InputError(f"network takes a DynamicNetwork, not a {type(changed).__name__}: {_REMEDY}.")
    for name in ("nodes", "snapshots", "relations"):
        if not np.array_equal(getattr(changed, name), getattr(fitted, name)):  # type: ignore[arg-type]
            raise InputError(
                f"The changed network has other {name} than the fit, or another order: {_REMEDY}."
            )
    if _bare(changed) != _bare(fitted):
        raise InputError(
            "The changed network has other links or unobserved pairs than the fit, and only its attributes "
            f"may differ: {_REMEDY}."
        )


def under_attributes(model: NetworkModel, fitted: DynamicNetwork, changed: DynamicNetwork) -> NetworkModel:
    """The model of a fit, with each covariate's x from `changed`.

    The terms read a network of twice the length. Its second half is the fit's, and only there is any node
    present, so that half alone decides each centre, reference and filled value.
    """
    terms = form_of(model).terms
    _check_code(model)
    for term in covariates_of(terms):
        _check_column(term, fitted, changed)
    if read_digest(terms, changed) == read_digest(terms, fitted):
        if digest(changed.attributes) != digest(fitted.attributes):
            warn("The model reads none of the attributes that were changed, so the answer is the same.")
        changed = fitted
    if not covariates_of(terms):
        return model
    size, present = fitted.num_snapshots, fitted_presence(model, fitted)
    read = {(term.column, isinstance(term, Pair)): term for term in covariates_of(terms)}
    twice = dataclasses.replace(
        fitted,
        snapshots=np.arange(2 * size),
        present=np.vstack([np.zeros_like(present), present]),
        missing=np.tile(fitted.missing, 2),
        attributes=tuple(
            _one_after_the_other(term.attribute(changed, of_pairs), term.attribute(fitted, of_pairs), size)
            for (_, of_pairs), term in read.items()
        ),
    )
    core = rebound(model.core, twice, twice.present, dense=False)
    design = dataclasses.replace(core.form.design.within(0, size), network=changed)
    core = dataclasses.replace(core, _design=design)
    return dataclasses.replace(model, base=core) if isinstance(model, Program) else core


def _bare(network: DynamicNetwork) -> DynamicNetwork:
    return network.each(lambda layer: dataclasses.replace(layer, attributes=()))


def _check_code(model: NetworkModel) -> None:
    """Only the terms of covariates are computed anew."""
    computed = [term.site for term in form_of(model).of_kind(Factor)]
    if isinstance(model, Program):
        arrays = [model.outline.parts.get(part, part) for part in model.base.thinned_sites]
        computed += [name for name in arrays if name in model.outline.derived]
    if computed:
        raise InputError(
            f"Your own code computes {computed[0]}, perhaps from the attributes, and a prediction does not "
            "run it again: leave out network=, or use terms such as node(x) for what is to change."
        )


def _check_column(term: Effect, fitted: DynamicNetwork, changed: DynamicNetwork) -> None:
    of_pairs = isinstance(term, Pair)
    old, new = term.attribute(fitted, of_pairs), term.attribute(changed, of_pairs)
    if not term.reads_categories(old):
        if new.levels is not None:
            raise InputError(
                f"The fit's {term.column} is a number, and the changed one has {some(new.levels)}."
            )
        if np.isnan(_where_read(term, new, fitted)).any() and getattr(term, "missing", None) is None:
            raise InputError(f"{term.call} has a missing value in the changed network: fill it in.")
        return
    known = set(texts_of(old, _where_read(term, old, fitted))) | ({""} if isinstance(term, Match) else set())
    if unknown := sorted(set(texts_of(new, _where_read(term, new, fitted))) - known):
        raise InputError(
            f"{term.call} has no coefficient for {some([x or '(missing)' for x in unknown])}, which the "
            f"fit has not seen: use its categories, {some(sorted(known - {''}), 12)}."
        )


def _where_read(term: Effect, column: Attribute, network: DynamicNetwork) -> np.ndarray:
    """The distinct values of a column on the present nodes, or on the pairs of them."""
    present: Any = network.present
    if column.pairs is not None:
        present = present.any(0, keepdims=True) if column.constant else present
        return np.unique(column.values[present[column.pairs[:, :1], column.pairs[:, 1:]].all(1)])
    if network.num_sources is not None and (role := getattr(term, "role", None)) is not None:
        present = present & ((np.arange(network.num_nodes) >= network.num_sources) == role)
    return np.unique(np.broadcast_to(column.values, present.shape)[present])


def _one_after_the_other(new: Attribute, old: Attribute, size: int) -> Attribute:
    """A column of 2 × `size` snapshots, in which texts have the numbers that they have in `old`."""
    if old.pairs is not None:
        (rows, values), (more_rows, more) = new.by_snapshot(size), old.by_snapshot(size)
        return Attribute(
            old.name, np.append(values, more), None, np.vstack([rows, more_rows + np.array([size, 0, 0])])
        )
    values = new.values
    if old.levels is not None or new.levels is not None:
        distinct, places = np.unique(new.values, return_inverse=True)
        seen = np.unique(old.values)
        numbers = dict(zip(texts_of(old, seen), seen, strict=True))
        values = np.array([numbers.get(text, np.nan) for text in texts_of(new, distinct)])[places]
    halves = [np.broadcast_to(each, (size, each.shape[1])) for each in (values, old.values)]
    return Attribute(old.name, np.vstack(halves), old.levels)
