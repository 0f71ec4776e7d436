"""The speed baseline: an independent sampler of the paper's model in Numba, on one thread."""

import math

import numba as nb
import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

TINY = 1e-150
jit = nb.njit(fastmath=True)


@jit
def gam(g: Generator, a: float) -> float:
    if a >= 1.0:
        return g.standard_gamma(a)
    z = -g.standard_exponential() / max(a, TINY)
    if z < -340.0:
        return TINY
    return max(g.standard_gamma(a + 1.0) * math.exp(z), TINY)


@jit
def crt(g: Generator, n: int, a: float) -> int:
    tables = 1 if n > 0 else 0
    for i in range(1, n):
        tables += g.random() * (a + i) < a
    return tables


@jit
def positive_poisson(g: Generator, rate: float) -> int:
    first = -math.log1p(g.random() * math.expm1(-rate))
    return 1 + g.poisson(max(rate - first, 0.0))


@jit
def pick(g: Generator, a: Array, b: Array, total: float) -> int:
    u = g.random() * total
    for k in range(a.size - 1):
        u -= a[k] * b[k]
        if u < 0:
            return k
    return a.size - 1


@jit
def allocate(g: Generator, edges: Array, phi: Array, lam: Array, x: Array, xkk: Array) -> None:
    N, T1, K = phi.shape
    pl = (phi.reshape(-1, K) @ lam).reshape(N, T1, K)
    for m, n, t in edges:
        a, b = phi[m, t + 1], pl[n, t + 1]
        rate = 0.0
        for k in range(K):
            rate += a[k] * b[k]
        for _ in range(positive_poisson(g, rate)):
            k = pick(g, a, b, rate)
            j = pick(g, lam[k], phi[n, t + 1], b[k])
            x[m, t + 1, k] += 1
            x[n, t + 1, j] += 1
            xkk[min(k, j), max(k, j)] += 1


@jit
def memberships(
    g: Generator, phi: Array, lam: Array, x: Array, tau: float, g0: float, h0: float, rho: float
) -> None:
    N, T1, K = phi.shape
    total = phi.sum(0)
    y = np.zeros((T1 + 1, K), np.int64)
    zeta = np.zeros((T1 + 1, K))
    for n in range(N):
        rest = np.maximum(total - phi[n], 0.0)
        omega = rest @ lam
        y0, zeta0 = np.zeros(K), np.zeros(K)
        for t in range(T1 - 1, 0, -1):
            for k in range(K):
                carried, base = rho * phi[n, t - 1, k], (1 - rho) * phi[n, 0, k]
                tables = crt(g, x[n, t, k] + y[t + 1, k], (carried + base) / tau)
                y[t, k] = (
                    tables if rho == 1 or tables == 0 else g.binomial(tables, carried / (carried + base))
                )
                y0[k] += tables - y[t, k]
                z = math.log1p(tau * (omega[t, k] + zeta[t + 1, k])) / tau
                zeta[t, k] = rho * z
                zeta0[k] += (1 - rho) * z
        for k in range(K):
            phi[n, 0, k] = gam(g, g0 + y[1, k] + y0[k]) / (h0 + zeta[1, k] + zeta0[k])
        for t in range(1, T1):
            for k in range(K):
                shape = (rho * phi[n, t - 1, k] + (1 - rho) * phi[n, 0, k]) / tau + x[n, t, k] + y[t + 1, k]
                phi[n, t, k] = gam(g, shape) / (1 / tau + omega[t, k] + zeta[t + 1, k])
        total = rest + phi[n]


@jit
def groups(
    g: Generator, phi: Array, lam: Array, r: Array, hyper: Array, xkk: Array, a0: float, b0: float
) -> None:
    """hyper = (xi, beta, c0, gamma0); a0, b0 = their gamma hyperprior."""
    xi, beta, c0, gamma0 = hyper
    K = r.size
    flat = np.ascontiguousarray(phi[:, 1:]).reshape(-1, K)
    total = phi[:, 1:].sum(0)
    theta = np.maximum(total.T @ total - flat.T @ flat, 0.0)
    for k in range(K):
        theta[k, k] /= 2
    q = np.log1p(theta / beta)
    tables = np.zeros((K, K))
    for k in range(K):
        for j in range(k, K):
            tables[k, j] = tables[j, k] = crt(g, xkk[k, j], r[k] * (xi if j == k else r[j]))
    logr = np.empty(K)
    for k in range(K):
        rate = c0 + xi * q[k, k]
        for j in range(K):
            rate += r[j] * q[k, j] * (j != k)
        a = gamma0 / K + tables[k].sum()
        logr[k] = math.log(g.standard_gamma(a + 1)) - g.standard_exponential() / a - math.log(rate)
        r[k] = max(math.exp(logr[k]), TINY)
    xi = gam(g, a0 + np.trace(tables)) / (b0 + (r * np.diag(q)).sum())
    shapes = mass = 0.0
    for k in range(K):
        for j in range(k, K):
            a = r[k] * (xi if j == k else r[j])
            lam[k, j] = lam[j, k] = gam(g, a + xkk[k, j]) / (beta + theta[k, j])
            shapes += a
            mass += lam[k, j]
    beta = gam(g, a0 + shapes) / (b0 + mass)
    c0 = gam(g, a0 + gamma0) / (b0 + r.sum())
    slope = math.log(c0) + logr.mean() - 1.0
    for _ in range(10):
        new = gamma0 * math.exp(g.standard_normal() * 2 / math.sqrt(K))
        gain = (
            (new - gamma0) * slope
            + math.log(new / gamma0)
            - K * (math.lgamma(new / K) - math.lgamma(gamma0 / K))
        )
        if -g.standard_exponential() < gain:
            gamma0 = new
    hyper[:] = (xi, beta, c0, gamma0)


class Sampler:
    """One chain on rows (source, target, time). φ is laid out (N, T + 1, K)."""

    def __init__(self, edges: Array, N: int, T: int, K: int, seed: int = 0) -> None:
        self.edges, self.g = np.ascontiguousarray(edges, np.int64), np.random.default_rng(seed)
        self.phi = np.repeat(self.g.gamma(1.0, size=(N, 1, K)), T + 1, 1)
        self.r = np.full(K, 1.0 / K)
        self.lam = np.eye(K) * 2 * max(len(edges), 1) / (T * N * N * K)
        self.hyper = np.ones(4)

    def sweep(self) -> None:
        x, xkk = np.zeros(self.phi.shape, np.int32), np.zeros(self.lam.shape, np.int64)
        allocate(self.g, self.edges, self.phi, self.lam, x, xkk)
        memberships(self.g, self.phi, self.lam, x, 1.0, 0.1, 0.1, 1.0)
        groups(self.g, self.phi, self.lam, self.r, self.hyper, xkk, 0.1, 0.1)
