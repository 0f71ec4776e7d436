"""`evaluate`: one model on held-out pairs or on forecasts."""

from typing import Any

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.evaluation.comparison import Specification, compare
from dpgm_ppl.evaluation.result import Comparison


def evaluate(model: Specification, network: DynamicNetwork, **options: Any) -> Comparison:
    """Score one model beside the baselines. It takes the keywords of `compare`.

    By default it hides 20% of each snapshot's pairs, three times over. With `protocol="forecast"` it
    predicts each of the last three snapshots from those before.
    """
    if isinstance(model, DynamicNetwork):
        raise InputError("The model comes first: call evaluate(model, network).")
    if isinstance(model, list | tuple | dict):
        raise InputError("evaluate takes one model: for several, use compare.")
    return compare([model], network, **options)
