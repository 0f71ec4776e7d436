"""Sequential code that XLA compiles to one machine-code loop on a CPU."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.fusing import FUSING

LANES = 8  # rows padded to a multiple of this leave no scalar remainder


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function`, with all its loops, as a single CPU kernel.

    XLA otherwise dispatches each operation of each iteration on its own, which costs more than a
    short loop body does. The hint changes speed only, and is left out where it does not work. Keep matrix
    products, large reductions and scatters outside: the fused emitter does not have them.
    """

    @wraps(function)
    def call(*args: Any) -> Any:
        return _as_kernel(function, *args) if FUSING.works(_as_kernel) else function(*args)

    return call


def _as_kernel(function: Callable[..., Any], *args: Any) -> Any:
    from jax.experimental.xla_metadata import set_xla_metadata

    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)

    def kernel(constants: list[Array], inputs: list[Array]) -> list[Array]:
        first, *rest = jax.core.eval_jaxpr(program.jaxpr, constants, *inputs)
        return [_depend(first, constants + inputs), *rest]

    # The barrier keeps XLA from folding a constant input into the kernel, which would leave it unused.
    inputs = lax.optimization_barrier((list(program.consts), jax.tree.leaves(args)))
    first, *rest = jax.jit(kernel)(*inputs)
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), [first, *rest])


def _depend(result: Array, inputs: list[Array]) -> Array:
    """`result`, made to read every input, because XLA aborts on a fused kernel with an unused one."""
    corners = (read(x, *(0,) * x.ndim) != 0 for x in map(jnp.asarray, inputs) if x.size)
    always = (sum(corners, jnp.int32(0)) | 1) > 0
    origin = (0,) * result.ndim
    return write(result, jnp.where(always, read(result, *origin), 0), *origin)


def stored(arrays: Any, unknown: Array) -> Any:
    """The arrays, computed once and kept in memory. XLA would compute them anew for each use.

    They pass through a loop of no turns, which XLA cannot foresee from the integer `unknown`.
    """

    def changed(array: Array) -> Array:
        return ~array if array.dtype == bool else -array

    def turn(state: tuple[Array, Any]) -> tuple[Array, Any]:
        return state[0] + 1, jax.tree.map(changed, state[1])

    return lax.while_loop(lambda state: (state[0] | 1) == 0, turn, (unknown, arrays))[1]


def read(array: Any, *index: Any) -> Array:
    """`array[index]` for leading indices that are known to be in range."""
    rest = array.shape[len(index) :]
    block = lax.dynamic_slice(
        array, _corner(array, index), (1,) * len(index) + rest, allow_negative_indices=False
    )
    return block.reshape(rest)


def take(array: Any, *index: Any) -> Any:
    """`array[index]` for arrays of leading indices that are known to be in range. NumPy's stay NumPy's."""
    if not any(isinstance(each, Array) for each in (array, *index)):
        return array[index]
    flat = index[0]
    for size, more in zip(array.shape[1:], index[1:], strict=False):
        flat = flat * size + more
    rows = jnp.asarray(array).reshape(-1, *array.shape[len(index) :])
    return rows.at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def write(array: Array, value: Array, *index: Any) -> Array:
    """`array.at[index].set(value)` without a scatter."""
    block = value.reshape((1,) * len(index) + value.shape)
    return lax.dynamic_update_slice(array, block, _corner(array, index), allow_negative_indices=False)


def add(array: Array, amount: Any, *index: Any) -> Array:
    """`array.at[index].add(amount)` without a scatter."""
    return write(array, read(array, *index) + amount, *index)


def product(left: Array, right: Array) -> Array:
    """`left @ right` for two small matrices inside a fused loop, some rows of `right` at a time."""
    blocks = -(-len(right) // 16)
    size = len(right) // blocks

    def terms(total: Array, start: Any, count: int) -> Array:
        columns = lax.dynamic_slice_in_dim(left, start, count, 1, allow_negative_indices=False)
        rows = lax.dynamic_slice_in_dim(right, start, count, 0, allow_negative_indices=False)
        return sum((columns[:, i, None] * rows[i] for i in range(count)), total)

    total = terms(jnp.zeros((len(left), right.shape[1])), blocks * size, len(right) - blocks * size)
    return lax.fori_loop(0, blocks, lambda block, total: terms(total, block * size, size), total)


def row_sums(matrix: Array) -> Array:
    """`matrix.sum(1)` inside a fused loop. Whole lanes are added first, since that vectorises."""
    size = matrix.shape[1]
    if size >= 2 * LANES and not size % LANES:

        def block(i: Array, total: Array) -> Array:
            return total + lax.dynamic_slice_in_dim(matrix, i * LANES, LANES, 1, allow_negative_indices=False)

        return row_sums(lax.fori_loop(0, size // LANES, block, jnp.zeros((len(matrix), LANES))))
    return product(matrix, jnp.ones((size, 1)))[:, 0]


def folded_lanes(row: Array) -> Array:
    """The sum of a row's blocks of lanes. A partial block is moved back to fit, with its repeats masked."""
    blocks, rest = divmod(len(row), LANES)
    last = jnp.where(jnp.arange(LANES) >= LANES - rest, row[-LANES:], 0)
    return sum((row[i * LANES : (i + 1) * LANES] for i in range(blocks)), last)


def lane_sums(row: Array) -> Array:
    """`folded_lanes`, for a result that is read cell by cell.

    Without a loop around it, whose one turn XLA cannot foresee, it would be computed one cell at a time.
    """
    first = row[0] != -1, jnp.zeros(LANES)
    return lax.while_loop(lambda state: state[0], lambda state: (~state[0], folded_lanes(row)), first)[1]


def sum_rows(array: Array, first: int = 0) -> Array:
    """`array[first:].sum(0)`, which XLA would take several times as long over."""
    rows = array.reshape(len(array), -1)
    total = fused(
        lambda rows: lax.fori_loop(first, len(rows), lambda i, total: total + read(rows, i), 0 * rows[0])
    )
    return total(rows).reshape(array.shape[1:])


def pad_lanes(array: Array, value: float = 0) -> Array:
    """Pad the last axis to a multiple of `LANES`."""
    widths = [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % LANES)]
    return jnp.pad(array, widths, constant_values=value)


def _corner(array: Array, index: tuple[Any, ...]) -> list[Array]:
    return [jnp.asarray(i, jnp.int32) for i in index + (0,) * (array.ndim - len(index))]


def column(array: Array, index: Array) -> Array:
    """`array[:, index]` for an index that is known to be in range."""
    return lax.dynamic_index_in_dim(array, index, 1, keepdims=False, allow_negative_indices=False)


def write_column(array: Array, value: Array, index: Array) -> Array:
    """`array.at[:, index].set(value)` without a scatter."""
    return lax.dynamic_update_index_in_dim(array, value, index, 1, allow_negative_indices=False)
