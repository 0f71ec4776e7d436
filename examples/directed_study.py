"""Whom do pupils name as friends? A directed study on simulated data, from its planning to its figure.

    python examples/directed_study.py

It prints a power analysis, the effects, a check of the model and a what-if forecast. The folder
directed_study gets the table of effects and two figures.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.check_plots import plot_posterior_predictive
from dpgm_ppl.diagnostics.posterior import summarise_posterior

NUM_PUPILS = 28
NUM_WAVES = 3
NUM_REPLICATES = 10  # for each size of effect; a real study would take a hundred or more
PUPILS = pd.DataFrame(
    {
        "node": range(NUM_PUPILS),
        "sex": np.resize(["girl", "boy"], NUM_PUPILS),
        "age": np.resize([11, 12, 13], NUM_PUPILS),
    }
)
MODEL = dp.DPGM(
    num_groups=2, terms="mutual + match(sex) + absdiff(age)", memberships="static", weights="diagonal"
)
EFFECTS = {"mutual": 0.4, "match_sex": 0.6, "absdiff_age": -0.3}
# The pupils form two cliques. With these given too, the simulated classes are about equally dense.
CLIQUES = np.repeat([[1.0, 0.2], [0.2, 1.0]], NUM_PUPILS // 2, axis=0)
TRUTH = EFFECTS | {"phi": CLIQUES[None], "lam": 0.17}


def power_analysis(design: dp.DynamicNetwork) -> pd.DataFrame:
    """For each true same-sex effect, how often its 90% interval lies over 0, and how often it covers."""
    rows = []
    for effect in (0.0, 0.3, 0.6):
        for _ in range(NUM_REPLICATES):
            seed = len(rows)
            network = dp.simulate(MODEL, design, values=TRUTH | {"match_sex": effect}, seed=seed).network
            fit = dp.fit(MODEL, network, num_chains=2, num_warmup=300, num_samples=500, progress=False)
            lower, upper = fit.effects().loc["match_sex", ["lower", "upper"]]
            rows.append({"match_sex": effect, "power": lower > 0, "coverage": lower < effect < upper})
    return pd.DataFrame(rows).groupby("match_sex").mean()


def what_if(fit: dp.Fit) -> pd.Series:
    """The ties that the first pupil, aged 11, would receive in the next wave; and if she were 12."""
    older = PUPILS.assign(age=PUPILS["age"].mask(PUPILS["node"] == 0, 12))
    changed = fit.network.with_nodes(older)
    others = np.arange(1, NUM_PUPILS)
    as_she_is = fit.forecast(others, 0).sum()
    if_older = fit.forecast(others, 0, network=changed).sum()
    return pd.Series({"aged 11": as_she_is, "aged 12": if_older})


def draw(power: pd.DataFrame, effects: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(power.index, power["power"], "o-")
    left.set(title="Power", xlabel="true same-sex effect", ylabel="share of intervals over 0")
    right.axvline(0, color="grey", linewidth=0.5)
    right.hlines(effects.index, effects["lower"], effects["upper"], label="90% interval")
    right.plot(effects["estimate"], effects.index, "o", label="estimate")
    right.plot(effects["truth"], effects.index, "kx", label="truth")
    right.set(title="Effects", xlabel="log rate ratio; for mutual, the chance of an answer")
    right.legend(frameon=False, loc="upper left")
    return figure


def main() -> None:
    # Here the number of groups is known. With real data, heed this warning and allow more of them.
    warnings.filterwarnings("ignore", "Nearly all groups are in use", dp.DPGMWarning)
    design = dp.DynamicNetwork.unobserved(NUM_PUPILS, NUM_WAVES, directed=True).with_nodes(PUPILS)
    power = power_analysis(design)
    print("Could a class of this size show a same-sex effect?", power, sep="\n")

    # With real data: dp.read_edges("friends.csv", directed=True).with_nodes("pupils.csv")
    network = dp.simulate(MODEL, design, values=TRUTH, seed=100).network
    fit = dp.fit(MODEL, network, num_warmup=1000, num_samples=2000, progress=False)
    effects = fit.effects().assign(truth=pd.Series(EFFECTS))
    print(f"\n{network}", effects[["truth", "estimate", "lower", "upper", "r_hat"]].round(2), sep="\n")
    print("\nOn the probability of a tie:", fit.effects(scale="probability").round(3).to_string(), sep="\n")

    checks = dp.posterior_predictive(fit)
    directed = ["in_degree_sd", "out_degree_sd", "mutual_dyads", "asymmetric_dyads", "transitive_triads"]
    print("\nDoes the fit reproduce the class?", summarise_posterior(checks).loc[directed].round(1), sep="\n")
    print("\nThe ties that pupil 0 can expect in the next wave:", what_if(fit).round(2).to_string(), sep="\n")

    folder = Path("directed_study")
    folder.mkdir(exist_ok=True)
    effects.to_csv(folder / "effects.csv")
    draw(power, effects).savefig(folder / "study.png")
    plot_posterior_predictive(checks).savefig(folder / "checks.png")


if __name__ == "__main__":
    main()
