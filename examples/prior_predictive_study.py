"""Choose priors by the networks that they make, before fitting anything.

    python examples/prior_predictive_study.py

Sets three specifications beside one network, prints what each expects, and draws them in prior_study/.
"""

import warnings
from pathlib import Path

import numpyro.distributions as dist
import pandas as pd

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.diagnostics.check_plots import plot_prior_predictive
from dpgm_ppl.diagnostics.prior import summarise_prior

MODELS = {
    "paper": dp.DPGM.paper(),
    "plain": dp.DPGM(),
    # What one might believe of a workplace: everybody belongs somewhere, and habits change slowly.
    "steady": dp.DPGM(g0=0.15, tau=dist.LogNormal(-3.0, 0.5), persistence=dist.Beta(8.0, 2.0)),
}


def main() -> None:
    network = planted_network(num_nodes=60, num_snapshots=10, num_groups=4, degree=6, switch=0.05).network
    out = Path("prior_study")
    out.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", dp.DPGMWarning)  # each verdict is printed below

    medians = {}
    for name, model in MODELS.items():
        study = dp.prior_predictive(model, network, num_draws=200, seed=0)
        print(f"{name}\n{study.attrs['verdict']}\n")
        plot_prior_predictive(study).savefig(out / f"{name}.png")
        table = summarise_prior(study)
        medians |= {"observed": table["observed"], name: table["median"]}

    print("The network, and each prior's median:")
    print(pd.DataFrame(medians).to_string(float_format="{:.2f}".format, na_rep="-"))
    print(f"\nThe figures are in {out}/.")


if __name__ == "__main__":
    main()
