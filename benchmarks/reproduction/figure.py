"""The paper's figure of synthetic groups: the links, and what D-GPPF and DPGM make of them."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import demo_network

_GROUPS = 50  # as in the paper


def figure_path(args: argparse.Namespace) -> Path:
    return args.out / f"synthetic-groups-{args.num_chains}x{args.num_warmup}+{args.num_samples}.png"


def draw_figure(args: argparse.Namespace) -> str:
    """Probabilities are pooled over chains. Weights are one chain's last draw, since labels are arbitrary."""
    network = demo_network().network
    run = {name: getattr(args, name) for name in ("num_chains", "num_warmup", "num_samples")}
    time, source, target = np.indices(network.shape, sparse=True)
    columns = {"links": network.to_array()}
    for name, model in {"D-GPPF": dp.DGPPF(_GROUPS), "DPGM": dp.DPGM.paper(_GROUPS)}.items():
        fit = dp.fit(model, network, progress=False, **run)
        phi, lam = model.bilinear(next(fit.draws(0, 1)))
        weights = phi * np.diagonal(lam, axis1=-2, axis2=-1)[..., None, :]
        columns[f"{name}: link probability"] = fit.link_probability(source, target, time)
        columns[f"{name}: node by group"] = weights[..., np.argsort(-weights.sum((0, 1)))] / weights.max()
    figure = Figure(figsize=(11, 10.5), layout="constrained")
    axes = figure.subplots(network.num_snapshots, len(columns))
    for column, (title, values) in zip(axes.T, columns.items(), strict=True):
        weights = title.endswith("group")
        style = (
            {"cmap": "Purples", "norm": LogNorm(1e-4, 1)}
            if weights
            else {"cmap": "Greys", "norm": Normalize(0, 1)}
        )
        for ax, snapshot in zip(column, values, strict=True):
            image = ax.imshow(np.maximum(snapshot, 1e-4), aspect="auto", interpolation="nearest", **style)
            ax.set(xticks=[], yticks=[])
        column[0].set_title(title, fontsize=10)
        label = "weight / largest weight" if weights else "probability"
        figure.colorbar(image, ax=column, location="bottom", label=label, pad=0.01, aspect=12)
    for number, ax in enumerate(axes[:, 0]):
        ax.set_ylabel(f"t = {number + 1}")
    figure.savefig(figure_path(args), dpi=110)
    return str(figure_path(args))
