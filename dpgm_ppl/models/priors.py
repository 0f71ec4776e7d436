"""A prior is a number (fixed) or a NumPyro distribution (learned). Its text form is `Gamma(4, 4)`."""

import ast
import dataclasses
import inspect
import math
from typing import Any, TypeAlias

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from dpgm_ppl.errors import InputError

Prior: TypeAlias = float | dist.Distribution | jax.Array | np.ndarray
_CUSTOM = "custom "
SHARES = ("persistence", "smoothing", "trend")  # the hyperparameters of a chain that lie within [0, 1]


class CustomPrior(dist.Distribution):
    """Stands in a loaded fit for a prior of the user's own class, of which only the name was saved."""

    support = constraints.positive
    pytree_aux_fields = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text
        super().__init__()

    def sample(self, *_: Any, **__: Any) -> Any:
        raise InputError(f"The prior `{self.text}` cannot be rebuilt from text: make the model in Python.")

    log_prob = sample


def default(family: type[dist.Distribution], *parameters: float) -> Any:
    """Declare the default prior of a field, in the dataclass of a term or a model of your own.

    The distribution is made only when the class is called, so that importing your module does not start JAX.

    Args:
        family: a class of NumPyro distributions.
        *parameters: its parameters, in order.

    Returns:
        A dataclass field whose default is `family(*parameters)`.

    Examples:
        >>> import dataclasses
        >>> from numpyro.distributions import Gamma
        >>> from dpgm_ppl.models.priors import default
        >>> @dataclasses.dataclass
        ... class Settings:
        ...     prior: Gamma = default(Gamma, 2.0, 4.0)
        >>> float(Settings().prior.mean)
        0.5
    """
    return dataclasses.field(default_factory=lambda: family(*parameters))


def public_fields(instance: Any) -> list[dataclasses.Field[Any]]:
    """The settings of a model or a term. Its other fields hold what it has read of a network."""
    return [field for field in dataclasses.fields(instance) if not field.name.startswith("_")]


def check_prior(name: str, prior: Any, *, unit: bool = False, real: bool = False) -> Prior:
    """Refuse a prior that is not positive, unless `real`; or with `unit`, not within [0, 1]."""
    wanted = "between 0 and 1" if unit else "real" if real else "positive"
    if isinstance(prior, dist.Distribution):
        _check_distribution(name, prior, unit, wanted)
        return prior
    if isinstance(prior, jax.core.Tracer):
        return prior
    value = np.asarray(prior)
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or a NumPyro distribution, not {prior!r}.")
    if not np.all((value >= 0) & (value <= 1) if unit else (real | (value > 0)) & np.isfinite(value)):
        raise InputError(f"{name} must be {wanted} and finite, not {value.min():g}.")
    return prior if value.ndim else float(value)


def _check_distribution(name: str, prior: dist.Distribution, unit: bool, wanted: str) -> None:
    if isinstance(prior, CustomPrior):
        return
    kind, support = type(prior).__name__, prior.support
    if prior.batch_shape or prior.event_shape:
        raise InputError(
            f"{name} is one number, but its prior has shape {prior.shape()}: give scalar parameters."
        )
    if isinstance(prior, dist.ImproperUniform):
        raise InputError(f"{name} needs a proper prior: give a wide one, such as LogNormal(0, 3).")
    low, high = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
    negative = wanted != "real" and _known(low, lambda x: x < 0)
    if support.is_discrete or negative or (unit and _known(high, lambda x: x > 1)):
        example = "Beta(2, 2)" if unit else "Normal(0, 1)" if wanted == "real" else "Gamma(2, 2)"
        raise InputError(
            f"{name} is continuous and {wanted}, but {kind} has support {support}: "
            f"give a number, or a prior such as {example}."
        )
    if _known(high, lambda top: _known(low, lambda bottom: top <= bottom)):
        raise InputError(f"The {kind} prior of {name} has an empty range: put its lower bound first.")
    for argument, constraint in prior.arg_constraints.items():
        value = getattr(prior, argument, None)
        if value is None or constraints.is_dependent(constraint):
            continue
        if _known(value, lambda x, constraint=constraint: not np.isfinite(x) or not constraint(x)):
            raise InputError(f"The {kind} prior of {name} has {argument} = {value}: it must be {constraint}.")


def is_traced(value: Any) -> bool:
    """Whether it holds an argument of compiled code, which was checked before it became one."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _known(value: Any, test: Any) -> bool:
    """Whether `value` is concrete and passes `test`."""
    if isinstance(value, jax.core.Tracer):
        return False
    with jax.ensure_compile_time_eval():
        return bool(np.any(test(np.asarray(value))))


def format_prior(prior: Any) -> str:
    """Text that `parse_prior` reads back. A class that it cannot rebuild is marked as custom."""
    if isinstance(prior, CustomPrior):
        return prior.text
    try:
        return _call_text(prior)
    except (AttributeError, TypeError):
        leaves = ", ".join(str(leaf) for leaf in jax.tree.leaves(prior))
        return f"{_CUSTOM}{type(prior).__name__}({leaves})"


def _call_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_call_text, value))}]"
    if not isinstance(value, dist.Distribution | transforms.Transform):
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            raise TypeError(value)
        return _call_text(list(array)) if array.ndim else str(array).removesuffix(".0")
    kind = type(value)
    if _constructor(kind.__name__) is not kind:
        raise TypeError(value)
    names = [name for name in inspect.signature(kind).parameters if name not in ("validate_args", "domain")]
    aliases = {"base_distribution": "base_dist"}
    return f"{kind.__name__}({', '.join(_call_text(getattr(value, aliases.get(n, n))) for n in names)})"


def _constructor(name: str) -> Any:
    found = getattr(dist, name, None) or getattr(transforms, name, None)
    if isinstance(found, type):
        return found if issubclass(found, dist.Distribution | transforms.Transform) else None
    return found if name.startswith("Truncated") else None


def parse_prior(name: str, text: str) -> Prior:
    """Read a number, or a call of a NumPyro distribution on numbers. Nothing else is evaluated."""
    if text.startswith(_CUSTOM):
        return CustomPrior(text)
    try:
        return _build(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, TypeError, ValueError, AssertionError, AttributeError) as error:
        raise InputError(
            f'Cannot read the prior {name} = "{text}" ({error}): '
            'write a number, or a NumPyro distribution such as "Gamma(2, 2)".'
        ) from error


def _build(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        constructor = _constructor(node.func.id)
        if constructor is None:
            raise ValueError(f"NumPyro has no distribution {node.func.id}")
        return constructor(*map(_build, node.args), **{str(k.arg): _build(k.value) for k in node.keywords})
    if isinstance(node, ast.List):
        items = [_build(item) for item in node.elts]
        return np.array(items) if all(isinstance(item, float | np.ndarray) for item in items) else items
    return float(ast.unparse(node))


def cell_prior(prior: dist.Distribution) -> dist.Distribution:
    """The prior of one cell of an array of independent values."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    return prior


def declare(name: str, prior: Prior) -> Any:
    """The value of a site that is learned if `prior` is a distribution, and else fixed."""
    learned = isinstance(prior, dist.Distribution)
    return numpyro.sample(name, prior) if learned else numpyro.deterministic(name, prior)


def scaled(prior: Prior, factor: float) -> Prior:
    """The prior of `factor` times the value, in the same family where that has a scale."""
    if not isinstance(prior, dist.Distribution):
        return prior * factor

    def short(value: Any) -> float:
        return float(f"{value:.4g}")

    if type(prior) is dist.Pareto:
        return dist.Pareto(short(float(prior.scale) * factor), prior.alpha)
    if type(prior) is dist.LogNormal:
        return dist.LogNormal(short(float(prior.loc) + math.log(factor)), prior.scale)
    if type(prior) is dist.Gamma:
        return dist.Gamma(prior.concentration, short(float(prior.rate) / factor))
    return dist.TransformedDistribution(prior, transforms.AffineTransform(0.0, factor, prior.support))
