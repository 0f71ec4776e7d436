"""Which entries of Λ are parameters, told to NumPyro so that NUTS and SVI move those alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints, transforms

from dpgm_ppl.data.pairset import PairSet, Undirected


class WeightForm(NamedTuple):
    """Which entries of Λ are parameters. The others repeat one, or are 0 if it is `diagonal`."""

    pairs: PairSet = Undirected()
    diagonal: bool = False

    def free(self, num_groups: int) -> np.ndarray:
        return np.eye(num_groups, dtype=bool) if self.diagonal else self.pairs.free(num_groups)

    def drawn(self, draw: Callable[..., Array], *matrices: Any) -> Array:
        """`draw(*matrices)`, which acts cell by cell. Where Λ is diagonal, the other cells are left at 0."""
        if not self.diagonal:
            return draw(*matrices)
        return jnp.diag(draw(*map(jnp.diag, jnp.broadcast_arrays(*matrices))))

    def complete(self, lam: Array) -> Array:
        """Λ from its free entries."""
        return jnp.where(self.free(len(lam)), lam, 0) if self.diagonal else self.pairs.mirror(lam)


class _OfForm:
    """A pytree without leaves."""

    def __init__(self, form: WeightForm, size: int) -> None:
        self.form, self.size = form, size

    def tree_flatten(self) -> tuple[Any, Any]:
        return (), ((), {"form": self.form, "size": self.size})

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.tree_flatten() == self.tree_flatten()

    def __hash__(self) -> int:
        return hash((self.form, self.size))


class WeightMatrices(_OfForm, constraints.Constraint):
    """The matrices of one form whose free entries are positive."""

    event_dim = 2

    def __call__(self, value: Any) -> Any:
        whole = jnp.vectorize(self.form.complete, signature="(k,l)->(k,l)")(value)
        return (((value > 0) | ~self.form.free(self.size)) & (value == whole)).all((-2, -1))

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.broadcast_to(self.form.complete(jnp.ones((self.size, self.size))), jnp.shape(prototype))


class _FromLogs(_OfForm, transforms.Transform):
    """From the logarithms of the free entries, in a vector."""

    domain = constraints.real_vector

    @property
    def codomain(self) -> Any:  # type: ignore[override]
        return WeightMatrices(self.form, self.size)

    def __call__(self, x: Any) -> Array:
        free = self.form.free(self.size)
        matrix = jnp.zeros(self.forward_shape(x.shape)).at[..., *free.nonzero()].set(jnp.exp(x))
        return matrix if self.form.diagonal else self.form.pairs.mirror(matrix)

    def _inverse(self, y: Any) -> Array:
        return jnp.log(y[..., *self.form.free(self.size).nonzero()])

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return x.sum(-1)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return *shape[:-1], self.size, self.size

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return *shape[:-2], int(self.form.free(self.size).sum())


transforms.biject_to.register(WeightMatrices, lambda support: _FromLogs(support.form, support.size))
