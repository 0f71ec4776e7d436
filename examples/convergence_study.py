"""How the verdict on one network changes with the length of the run."""

import warnings

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network


def main() -> list[bool]:
    warnings.simplefilter("ignore", dp.DPGMWarning)  # a short run still has every group in use
    network = planted_network(num_nodes=30, num_snapshots=3, num_groups=2, degree=9).network
    model = dp.DPGM(num_groups=3)
    converged = []
    print("sweeps   R-hat of log_lik   its ESS   converged   causes")
    for sweeps in (20, 500, 15_000):
        fit = dp.fit(model, network, num_warmup=sweeps, num_samples=sweeps, progress=False)
        diagnosis = dp.diagnose(fit)
        row = diagnosis.table.loc["log_lik"]
        causes = ", ".join(diagnosis.advice)
        print(f"{sweeps:6}   {row.r_hat:16.2f}   {row.ess_bulk:7.0f}   {diagnosis.converged!s:9}   {causes}")
        converged.append(diagnosis.converged)
    print(f"\n{diagnosis}")
    return converged


if __name__ == "__main__":
    main()
