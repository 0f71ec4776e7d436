"""DRIFT's binary features: forward filtering and backward sampling, one node and feature at a time."""

import jax.numpy as jnp
from jax import Array, lax, nn

from dpgm_ppl.numerics.bits import Stream, counters
from dpgm_ppl.numerics.loops import add, fused, read, write

_WIDTH = 16  # other nodes that are handled side by side
_FAR = 40.0  # a margin from which exp(−margin) vanishes beside 1


def draw_path(uniforms: Array, evidence: Array, birth: Array, stay: Array) -> Array:
    """One two-state chain, given the log-likelihood ratio of "on" to "off" at each time."""

    def forward(belief: tuple[Array, Array], gain: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        off, on = belief
        odds = gain + jnp.log((off * birth + on * stay) / (off * (1 - birth) + on * (1 - stay)))
        belief = nn.sigmoid(-odds), nn.sigmoid(odds)
        return belief, belief

    def backward(ahead: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        off, on = now[0] * ahead[0], now[1] * ahead[1]
        value = now[2] * (off + on) < on
        return (jnp.where(value, birth, 1 - birth), jnp.where(value, stay, 1 - stay)), value.astype(float)

    one = jnp.ones_like(birth)
    _, beliefs = lax.scan(forward, (one, 0 * one), evidence)
    return lax.scan(backward, (one, one), (*beliefs, uniforms), reverse=True)[1]


def draw_features(
    stream: Stream, z: Array, weights: Array, offsets: Array, signs: Array, birth: Array, stay: Array
) -> Array:
    """Redraw every chain z[:, n, k]. `offsets` (N, N) is the rest of the logit; `signs` is symmetric."""
    T, N, K = z.shape
    signs, offsets = _blocked(signs.swapaxes(0, 1)), _blocked(jnp.broadcast_to(offsets[:, None], (N, T, N)))

    def node(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        paths, pull = state  # pull[k] is (W z[t,m])[k]: what feature k adds to a logit with m
        uniforms = stream.fold(n).uniforms(counters((K, T)))[0]
        own = _draw_node(uniforms, read(paths, n), pull, read(offsets, n), read(signs, n), birth, stay)
        corner = (0, n // _WIDTH, n % _WIDTH * T)
        return write(paths, own, n), lax.dynamic_update_slice(pull, (weights @ own)[:, None], corner)

    pull = _blocked(jnp.einsum("kl,tnl->ktn", weights, z))
    return lax.fori_loop(0, N, node, (z.transpose(1, 2, 0), pull))[0].transpose(2, 0, 1)


@fused
def _draw_node(
    uniforms: Array, paths: Array, pull: Array, offsets: Array, signs: Array, birth: Array, stay: Array
) -> Array:
    """One node's (K, T) features. Each needs only the log-likelihood with it flipped: the other is known."""

    def shift(logit: Array, k: Array, change: Array) -> Array:
        times = (abs(change).max() > 0).astype(jnp.int32) if len(change) <= 32 else jnp.int32(1)
        row = jnp.tile(change, _WIDTH)
        return lax.fori_loop(
            jnp.int32(0), times * len(logit), lambda b, x: add(x, row * read(pull, k, b), b), logit
        )

    def feature(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        drawn, logit, current = state
        old = read(paths, k)
        flip = 1 - 2 * old
        flipped = _log_likelihood(signs, logit, pull, k, flip)
        new = draw_path(read(uniforms, k), flip * (flipped - current), read(birth, k), read(stay, k))
        return write(drawn, new, k), shift(logit, k, new - old), jnp.where(new == old, current, flipped)

    logit = lax.fori_loop(0, len(paths), lambda k, x: shift(x, k, read(paths, k)), offsets)
    current = _log_likelihood(signs, logit, pull, jnp.int32(0), jnp.zeros_like(paths[0]))
    return lax.fori_loop(0, len(paths), feature, (jnp.zeros_like(paths), logit, current))[0]


def _log_likelihood(signs: Array, logit: Array, pull: Array, k: Array, change: Array) -> Array:
    """(T,) Σₘ log σ(sign × (logit + change × pull[k])).

    log σ(x) = min(x, 0) − log(1 + exp(−|x|)). Those last factors lie in [1, 2], so they are
    multiplied up and need only one logarithm.
    """
    row = jnp.tile(change, _WIDTH)

    def block(b: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        sign = read(signs, b)
        margin = jnp.where(sign == 0, _FAR, sign * (read(logit, b) + row * read(pull, k, b)))
        return totals[0] + jnp.minimum(margin, 0), totals[1] * (1 + jnp.exp(-jnp.minimum(abs(margin), _FAR)))

    linear, factor = lax.fori_loop(0, len(signs), block, (jnp.zeros_like(logit[0]), jnp.ones_like(logit[0])))
    return (linear - jnp.log(factor)).reshape(_WIDTH, -1).sum(0)


def _blocked(array: Array) -> Array:
    """(·, T, N) as (·, blocks, _WIDTH × T), padded with zeros: flat rows vectorise best."""
    padded = jnp.pad(array, ((0, 0), (0, 0), (0, -array.shape[-1] % _WIDTH)))
    return padded.swapaxes(1, 2).reshape(len(array), -1, _WIDTH * array.shape[1])
