"""Models as TOML: what `--model spec.toml` reads, and what a saved fit remembers."""

import json
import os
import tomllib
from importlib import import_module
from pathlib import Path
from typing import Any

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.priors import format_prior, parse_prior

_FAMILIES = ("DPGM", "HGPEPM", "DGPPF", "DRIFT")
MODEL_NAMES = ("default", "paper", *(family.lower() for family in _FAMILIES[1:]))


def read_model(source: str | os.PathLike[str]) -> NetworkModel:
    """A model from a TOML file, or by name: default, paper, hgpepm, dgppf or drift."""
    if str(source) in MODEL_NAMES:
        return _named(str(source))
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


def model_from_toml(text: str) -> NetworkModel:
    """Read `model` (a name to start from), `num_groups` and a line for each prior to replace."""
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'Not valid TOML ({error}): write lines such as tau = "Gamma(2, 2)".') from error
    if isinstance(table.get("priors"), dict):
        table |= table.pop("priors")
    start = _named(str(table.pop("model", "default")))
    num_groups = table.pop("num_groups", None)
    priors: dict[str, Any] = start.priors
    for name, value in table.items():
        if name not in priors:
            raise InputError(
                f"Unknown setting {name!r}: {start.__name__} has num_groups, {', '.join(priors)}."
            )
        priors[name] = parse_prior(name, str(value))
    return type(start)(num_groups, **priors)


def model_to_toml(model: NetworkModel) -> str:
    """Text that `model_from_toml` reads back. Every prior is written, so later defaults do not matter."""
    family = next(kind.__name__ for kind in type(model).__mro__ if kind.__name__ in _FAMILIES)
    lines = [f'model = "{family.lower()}"']
    if model.num_groups is not None:
        lines.append(f"num_groups = {model.num_groups}")
    for name, prior in model.priors.items():
        lines.append(f"{name} = {prior if isinstance(prior, float) else json.dumps(format_prior(prior))}")
    return "\n".join(lines) + "\n"


def _named(name: str) -> NetworkModel:
    family = "DPGM" if name in ("default", "paper") else name.upper().replace("-", "")
    if family not in _FAMILIES:
        raise InputError(f"Unknown model {name!r}: choose one of {', '.join(MODEL_NAMES)}.")
    module = "dpgm" if family == "DPGM" else f"rivals.{family.lower()}"
    kind = getattr(import_module(f"dpgm_ppl.models.{module}"), family)
    return kind.paper() if name == "paper" else kind()
