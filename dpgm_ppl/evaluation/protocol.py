"""`evaluate`: one model on held-out pairs or on forecasts."""

from typing import Any

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.evaluation.comparison import Specification, compare
from dpgm_ppl.evaluation.result import Comparison


def evaluate(model: Specification, network: DynamicNetwork, **options: Any) -> Comparison:
    """Score one model's predictions of held-out pairs or future snapshots, beside two baselines.

    By default 20% of the pairs of each snapshot are held out, in each of three random splits. With
    `protocol="forecast"`, each of the last three snapshots is predicted from those before it.

    Args:
        model: a model, or a name or TOML file that `read_model` takes.
        network: the data.
        options: the keywords of `compare`, which include those of `fit`.

    Returns:
        A `Comparison` of the model and the baselines. Print it to read the scores.

    Raises:
        InputError: if several models are given, and in the same cases as `compare`.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
        >>> sorted(result.table().index)
        ['DPGM', 'EdgeBank', 'pair recency']
    """
    if isinstance(model, DynamicNetwork):
        raise InputError("The model comes first: call evaluate(model, network).")
    if isinstance(model, list | tuple | dict):
        raise InputError("evaluate takes one model: for several, use compare.")
    return compare([model], network, **options)
