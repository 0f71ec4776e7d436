"""Fits built without sampling: independent noisy draws around known memberships. They need no compiling."""

import dataclasses

import numpy as np
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.inference.layout import label_draws
from dpgm_ppl.models.probing import as_model

K = 6
SAMPLE = ("chain", "draw")


def memberships(groups, size=K):
    """(T, N, K): 1 in each node's group, and almost nothing elsewhere."""
    return np.where(groups[..., None] == np.arange(size), 1.0, 1e-6)


def made_fit(network=None, phi=None, *, lam=None, num_chains=4, num_draws=400, kept=40, model=None, seed=0):
    """`phi` is (T, N, K), or has a leading axis to differ by chain. By default, three planted groups."""
    if network is None:
        network, groups = planted_network(30, 3, 3, degree=7)
        phi = memberships(groups) if phi is None else phi
    rng, size = np.random.default_rng(seed), phi.shape[-1]
    model = model or dp.DPGM(size)
    phi = np.broadcast_to(phi, (num_chains, *phi.shape[-3:]))[:, None]
    lam = 1.5 * np.eye(size) + 1e-6 if lam is None else lam
    if "state" in model.dims["phi"]:
        phi = np.concatenate([phi[:, :, :1], phi], axis=2)
    else:
        lam = np.broadcast_to(lam, (network.num_snapshots, size, size))
    large = {
        "phi": phi * rng.gamma(100, 0.01, (num_chains, kept, *phi.shape[2:])),
        "lam": lam * rng.gamma(100, 0.01, (num_chains, kept) + (1,) * lam.ndim),
    }
    sizes = {"snapshot": network.num_snapshots, "group": size}
    small = {}
    for name in ("r", *model.priors):
        if name not in (*model.fixed, *model.thinned_sites):
            shape = [sizes[dim] for dim in model.dims.get(name, ())]
            small[name] = rng.gamma(10, 0.05, (num_chains, num_draws, *shape))
    small["log_lik"] = rng.normal(-500, 5, (num_chains, num_draws))
    small["active_groups"] = np.full((num_chains, num_draws), 3)

    def dataset(arrays, draws):
        variables = {name: ((*SAMPLE, *model.dims.get(name, ())), x) for name, x in arrays.items()}
        return xr.Dataset(variables, {"chain": np.arange(num_chains), "draw": draws})

    tree = {
        "posterior": dataset(small, np.arange(num_draws)),
        "posterior_thinned": dataset(large, np.linspace(0, num_draws - 1, kept).astype(int)),
    }
    return dp.Fit(model, network, xr.DataTree.from_dict(tree))


def copied(fit):
    """A fit whose draws can be changed in place."""
    return dataclasses.replace(fit, idata=fit.idata.copy(deep=True))


def relabelled(fit, chain, *, each_draw=False):
    """The same fit with one chain's group labels permuted: once, or anew in each thinned draw."""
    fit, rng = copied(fit), np.random.default_rng(1)
    phi, lam = (fit.idata["posterior_thinned"][name].values[chain] for name in ("phi", "lam"))
    order = np.roll(np.arange(phi.shape[-1]), 2)
    r = fit.idata["posterior"]["r"].values[chain]
    r[:] = r[..., order]
    for draw in range(len(phi)):
        order = rng.permutation(order) if each_draw else order
        phi[draw], lam[draw] = phi[draw][..., order], lam[draw][..., order, :][..., order]
    return fit


def fit_of(model, network, draws):
    """One chain of these draws, each a dict of every site that the rate reads."""
    model = as_model(model, network)
    tables = {name: np.array([[draw[name] for draw in draws]]) for name in draws[0]}
    large = {name: tables.pop(name) for name in model.thinned_sites if name in tables}
    numbers = np.arange(len(draws))
    groups = {"posterior": (numbers, tables), "posterior_thinned": (numbers, large)}
    return dp.Fit(model, network, label_draws(model, network, 1, groups))
