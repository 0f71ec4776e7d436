"""A run goes on only with the data and the model that it began with. A refusal says what differs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import digest
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import quote, warn
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.fingerprint import Fingerprint, changed_sites, fingerprint, has_own_code
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.specification import model_to_toml

_MOST_NAMED = 4  # differences in one message
_ROUNDING = 1e-3  # between a value that a sweep has kept and the same one computed alone
_NETWORK_PARTS = {
    "nodes": "the nodes or their order",
    "snapshots": "the snapshots",
    "num_sources": "the sides",
    "directed": "whether links are directed",
    "counts": "whether links are counts",
    "holdout": "the hold-out",
    "present": "which nodes are present",
    "missing": "which snapshots are missing",
    "hidden": "which pairs are hidden",
    "links": "the links",
    "weights": "the counts of the links",
}


def settings_for(
    earlier: Posterior | None, model: NetworkModel, network: DynamicNetwork, given: dict[str, Any]
) -> Settings:
    """The settings of a new run, or of one that goes on from `earlier`; with the fingerprint of its code."""
    if earlier is None:
        settings = Settings.choose(model, network, **given)
        code = fingerprint(model, network) if has_own_code(model) else None
        return dataclasses.replace(settings, fingerprint=code)
    if earlier._position is None or not earlier._position.states:
        raise InputError("The fit to resume does not hold the state of its chains: start a new run.")
    if earlier.network != network:
        raise InputError(
            f"The run to resume was fitted to other data, which differ in "
            f"{next(_network_changes(earlier.network, network), 'their details')}: "
            "give the same file and reading options, or start a new run."
        )
    _refuse(list(text_changes(earlier.model, model)))
    settings = earlier._position.settings.resumed(**given)
    if settings.num_sweeps < earlier._position.sweeps:
        raise InputError(
            f"The run to resume already has {earlier._position.sweeps - settings.num_warmup:,} sweeps after "
            "warm-up. num_samples counts those too: give a larger number."
        )
    return dataclasses.replace(settings, fingerprint=_checked_code(earlier, settings.fingerprint, model))


def _checked_code(earlier: Posterior, before: Fingerprint | None, model: NetworkModel) -> Fingerprint | None:
    """The first fingerprint is kept, so that small changes cannot add up from one resumption to the next."""
    if before is None and not has_own_code(model):
        return None
    now = fingerprint(model, earlier.network)
    if before is not None:
        _refuse(code_changes(before, now))
        return before
    _refuse([f"code that computes something else for {name}" for name in _unlike_its_draws(earlier, model)])
    if (program := program_of(model)) is None or not program.outline.only_held:
        warn(
            "The run to resume holds no fingerprint of your code, so a change to that code may go "
            "unnoticed. If you have changed it, start a new run."
        )
    return now


def _unlike_its_draws(earlier: Posterior, model: NetworkModel) -> list[str]:
    """The deterministic sites, such as a Factor's, to which the model gives other values than a draw has."""
    changed = []
    for draw in earlier.draws(0, 1):
        for name, value in model.derived(draw, observe(earlier.network)).items():
            kept = np.asarray(draw.get(name, value), float)
            if not np.allclose(value, kept, rtol=_ROUNDING, atol=_ROUNDING * np.median(abs(kept))):
                changed.append(name)
    return changed


def code_changes(before: Fingerprint, now: Fingerprint) -> list[str]:
    """What two fingerprints of the user's code show."""
    changes = [f"code that computes something else for {name}" for name in changed_sites(before, now)]
    return [*changes, *_changes(_sites(before), _sites(now))]


def listed(changes: list[str]) -> str:
    """The first few, for a message."""
    return "; ".join(changes[:_MOST_NAMED]) + "; and more" * (len(changes) > _MOST_NAMED)


def _refuse(changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"The run to resume has another model, with {listed(changes)}: give the same model, or start a "
            "new run."
        )


def _network_changes(before: DynamicNetwork, now: DynamicNetwork) -> Iterator[str]:
    """The likeliest cause comes first, since other nodes also make other links."""
    for label, layer in before.by_relation().items():
        if not np.array_equal(before.relations, now.relations):  # type: ignore[arg-type]
            yield "the relations"
            return
        other = now.by_relation()[label]
        for field, words in _NETWORK_PARTS.items():
            if not np.array_equal(getattr(layer, field), getattr(other, field)):
                yield words + f" of the relation {quote(label)}" * (label is not None)
    old, new = ({each.name: digest([each]) for each in x.attributes} for x in (before, now))
    changed = [quote(name) for name in old | new if old.get(name) != new.get(name)]
    if changed:
        yield f"the attribute{'s' * (len(changed) > 1)} {', '.join(changed)}"
    yield "the order of the attributes"


def text_changes(before: NetworkModel, now: NetworkModel) -> Iterator[str]:
    """What a model's text shows. A function's name is no part of it."""
    yield from _changes(_settings(before), _settings(now))
    old, new = ({f"term {x.site}": f"the term {x!r}" for x in form_of(each).terms} for each in (before, now))
    yield from _changes(old, new)
    if old == new and list(old) != list(new):
        yield "the terms in another order"
    first, second = program_of(before), program_of(now)
    if first is None or second is None:
        if first is not second:
            yield "no code of your own" if first is None else f"your own {first.__name__}"
        return
    old, new = (
        {f"site {name}": f"{name} ~ {text}" for name, text in each.outline.priors.items()}
        for each in (first, second)
    )
    yield from _changes(old, new)
    for name, value in first.held.items():
        other = second.held.get(name, value)
        if value.shape != other.shape or not np.allclose(value, other, rtol=1e-6, atol=0):
            yield f"{name} held at {'other values' if value.ndim else value}"


def _settings(model: NetworkModel) -> dict[str, str]:
    lines = {line.partition(" = ")[0]: line for line in model_to_toml(model).splitlines()}
    return {f"setting of {name}": line for name, line in lines.items() if name != "terms"}


def _sites(code: Fingerprint) -> dict[str, str]:
    return {f"site {name}": f"the site {name}" for name in code}


def _changes(before: Mapping[str, str], now: Mapping[str, str]) -> Iterator[str]:
    """The earlier text of each entry that differs."""
    for name in {**before, **now}:
        if name not in before:
            yield f"no {name}"
        elif name not in now:
            yield f"{before[name]}, which this one lacks"
        elif before[name] != now[name]:
            yield before[name]
