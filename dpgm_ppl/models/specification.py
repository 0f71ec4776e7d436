"""Models as TOML: what `--model spec.toml` reads, and what a saved fit remembers."""

import dataclasses
import json
import os
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.priors import format_prior, parse_prior, public_fields
from dpgm_ppl.models.rate.formula import add_terms, format_terms, read_terms
from dpgm_ppl.models.rate.term import Term
from dpgm_ppl.models.rivals.dgppf import DGPPF
from dpgm_ppl.models.rivals.drift import DRIFT
from dpgm_ppl.models.rivals.hgpepm import HGPEPM

_FAMILIES: dict[str, type[NetworkModel]] = {"DPGM": DPGM, "HGPEPM": HGPEPM, "DGPPF": DGPPF, "DRIFT": DRIFT}
_PRESETS: dict[str, Callable[..., NetworkModel]] = {
    "recommended": DPGM.recommended,
    "simple": DPGM.simple,
    "plain": DPGM,
    "paper": DPGM.paper,
}
MODEL_NAMES = (*_PRESETS, "hgpepm", "dgppf", "drift")
_EARLIER_NAME = "default"  # of the plain model: accepted with a warning, but not offered


def read_model(source: str | os.PathLike[str]) -> NetworkModel:
    r"""Get a model from its name or from a TOML file, as the flag `--model` does.

    Args:
        source: a preset of the DPGM (`"recommended"`, `"simple"`, `"plain"` or `"paper"`), a rival model
            (`"hgpepm"`, `"dgppf"` or `"drift"`), or the path of a TOML file. In a file, `model` names the
            model to start from, which is otherwise the plain one. Each other line replaces one of its
            arguments, such as `num_groups`, `terms` or a prior.

    Returns:
        The model, which can be printed, simulated from or fitted.

    Raises:
        InputError: if there is no such name or file, or the file has an invalid or unknown setting.

    Examples:
        >>> dp.read_model("simple") == dp.DPGM.simple()
        True
        >>> from pathlib import Path
        >>> lines = ['model = "paper"', "num_groups = 10", 'tau = "Gamma(2, 2)"']
        >>> _ = Path("model.toml").write_text("\n".join(lines))
        >>> dp.read_model("model.toml").num_groups
        10
    """
    if str(source) in (*MODEL_NAMES, _EARLIER_NAME):
        return _builder(str(source))()
    path = Path(source)
    if not path.is_file():
        raise InputError(
            f"There is no model {str(source)!r}: give a TOML file, or one of {', '.join(MODEL_NAMES)}."
        )
    try:
        return model_from_toml(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text, as TOML must be: save it again as UTF-8.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def sized_model(source: str, num_groups: int | None) -> NetworkModel:
    """`read_model`, with this many groups if a number is given."""
    if source in (*MODEL_NAMES, _EARLIER_NAME):
        return _builder(source)(num_groups)
    model = read_model(source)
    return model if num_groups is None else dataclasses.replace(model, num_groups=num_groups)


def model_from_toml(text: str) -> NetworkModel:
    """Read `model` (a name to start from), `num_groups`, and a line for each choice or prior to replace."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'Not valid TOML ({error}): write lines such as tau = "Gamma(2, 2)".') from error
    if isinstance(table.get("priors"), dict):
        table |= table.pop("priors")
    build = _builder(str(table.pop("model", "plain")))
    start, num_groups = build(), table.pop("num_groups", None)
    known = [field.name for field in public_fields(start)]
    for name, value in table.items():
        if name not in known:
            raise InputError(f"Unknown setting {name!r}: {start.__name__} has {', '.join(known)}.")
        if name not in start.choices:
            table[name] = parse_prior(name, str(value))
    if "terms" in table:
        table["terms"] = changed_terms(start, table["terms"])
    return build(num_groups, **table)


def changed_terms(model: NetworkModel, formula: Any) -> tuple[Term, ...]:
    """The terms of a formula, which replace the model's; or join them, if it begins with a +."""
    if not isinstance(model, DPGM):
        raise InputError(f"{model.__name__} takes no terms: leave them out, or use a DPGM.")
    if isinstance(formula, str) and formula.lstrip().startswith("+"):
        return add_terms(model.terms, formula.lstrip()[1:])
    return read_terms(formula)


def model_to_toml(model: NetworkModel) -> str:
    """Text that `model_from_toml` reads back. Every prior is written, so later defaults do not matter."""
    model = model.core
    family = next(kind.__name__ for kind in type(model).__mro__ if kind.__name__ in _FAMILIES)
    lines = [f'model = "{family.lower()}"']
    if model.num_groups is not None:
        lines.append(f"num_groups = {model.num_groups}")
    for field in public_fields(model):
        if field.name in model.choices and (choice := getattr(model, field.name)) != field.default:
            text = choice if isinstance(choice, str | int) else format_terms(choice)
            lines.append(f"{field.name} = {json.dumps(text, ensure_ascii=False)}")
    for name, prior in model.own_priors.items():
        lines.append(f"{name} = {prior if isinstance(prior, float) else json.dumps(format_prior(prior))}")
    return "\n".join(lines) + "\n"


def _builder(name: str) -> Callable[..., NetworkModel]:
    if name == _EARLIER_NAME:
        message = (
            'The name "default" is an earlier name of the plain model, DPGM(), which is not the default. '
            'Write "plain" for the same model, or "recommended" for the default one.'
        )
        warnings.warn(message, DPGMWarning, stacklevel=3)
        return DPGM
    if name in _PRESETS:
        return _PRESETS[name]
    family = name.upper().replace("-", "")
    if family not in _FAMILIES:
        raise InputError(f"Unknown model {name!r}: choose one of {', '.join(MODEL_NAMES)}.")
    return _FAMILIES[family]
