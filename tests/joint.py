"""`dp.joint_test`, in the form that the kernels' tests share."""

from dpgm_ppl.diagnostics.joint import drift, joint_test, limit, worst

__all__ = ["drift", "limit", "worst", "z_scores"]


def z_scores(kernel, network, statistics, replicas=20_000, sweeps=5, seed=0, accept_prob=None, held=()):
    """A dict passed as `accept_prob` receives the mean acceptance rate of each Metropolis move."""
    result = joint_test(
        kernel, network, statistics, num_replicas=replicas, num_sweeps=sweeps, seed=seed, held=held
    )
    if accept_prob is not None:
        accept_prob.update(result.accept_prob)
    return result.z
