"""Sequential code that XLA compiles to one machine-code loop on a CPU."""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

LANES = 8  # rows padded to a multiple of this leave no scalar remainder


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`, with all its loops, as a single CPU kernel.

    XLA otherwise dispatches each operation of each iteration on its own, which costs more than a
    short loop body does. The hint changes speed only; `DPGM_FUSE=0` turns it off. Keep matrix
    products, large reductions and scatters outside: the fused emitter does not have them.
    """

    @wraps(function)
    def call(*args: Any) -> Any:
        result = jax.jit(function)(*args)
        if os.environ.get("DPGM_FUSE") == "0" or jax.default_backend() != "cpu":
            return result
        leaves, tree = jax.tree.flatten(result)
        leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(tree, leaves)

    return call


def read(array: Array, *index: Any) -> Array:
    """`array[index]` for leading indices that are known to be in range."""
    rest = array.shape[len(index) :]
    block = lax.dynamic_slice(
        array, _corner(array, index), (1,) * len(index) + rest, allow_negative_indices=False
    )
    return block.reshape(rest)


def write(array: Array, value: Array, *index: Any) -> Array:
    """`array.at[index].set(value)` without a scatter."""
    block = value.reshape((1,) * len(index) + value.shape)
    return lax.dynamic_update_slice(array, block, _corner(array, index), allow_negative_indices=False)


def add(array: Array, amount: Any, *index: Any) -> Array:
    """`array.at[index].add(amount)` without a scatter."""
    return write(array, read(array, *index) + amount, *index)


def pad_lanes(array: Array, value: float = 0) -> Array:
    """Pad the last axis to a multiple of `LANES`."""
    widths = [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % LANES)]
    return jnp.pad(array, widths, constant_values=value)


def _corner(array: Array, index: tuple[Any, ...]) -> list[Array]:
    return [jnp.asarray(i, jnp.int32) for i in index + (0,) * (array.ndim - len(index))]
