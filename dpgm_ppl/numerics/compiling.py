"""`jax.jit` with the options under which a sweep compiles soonest and runs fastest."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# A sweep has hundreds of tiny kernels. XLA's older emitters compile them in about half the time.
# At level 3 LLVM unrolls a row of up to 32 groups into scalar code, which it then does not vectorise.
# YNNPACK multiplies narrow matrices faster than Eigen does, and gets nothing else to do.
_WANTED: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_backend_optimization_level": 2,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """For outermost functions only, since JAX takes no compiler options inside another `jit`."""
    return jax.jit(function, compiler_options=compiler_options(), **options)


def quick_jit(function: Callable[..., Any]) -> Any:
    """`jit` for code that runs briefly."""
    return jax.jit(function, compiler_options=compiler_options(quick=True))


def compiler_options(quick: bool = False) -> dict[str, Any]:
    """Code that is `quick` takes the older emitters, and leaves the level to JAX."""
    skipped = ["xla_backend_optimization_level"] * quick
    return {name: value for name, value in _supported().items() if name not in skipped}


@functools.cache
def _supported() -> dict[str, Any]:
    return {name: value for name, value in _WANTED.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # this XLA has dropped the option
        return False
    return True
