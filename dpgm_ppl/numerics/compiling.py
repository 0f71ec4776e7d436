"""`jax.jit` with the options under which a sweep compiles soonest."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# A sweep has hundreds of tiny kernels. XLA's older emitters compile them in about half the time.
_WANTED: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """For outermost functions only, since JAX takes no compiler options inside another `jit`."""
    return jax.jit(function, compiler_options=_supported(), **options)


@functools.cache
def _supported() -> dict[str, Any]:
    try:
        jax.jit(lambda: 0).lower().compile(_WANTED)
    except jax.errors.JaxRuntimeError:  # this XLA has dropped an option
        return {}
    return _WANTED
