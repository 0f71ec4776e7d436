"""What a model that is built around a DPGM shows of it."""

import operator
from typing import Any


def _of_core(name: str) -> Any:
    return property(operator.attrgetter(f"core.{name}"), doc=f"The `{name}` of the DPGM inside.")


class AroundDPGM:
    """The settings of the DPGM that is a model's `core`."""

    g0 = _of_core("g0")
    h0 = _of_core("h0")
    tau = _of_core("tau")
    persistence = _of_core("persistence")
    smoothing = _of_core("smoothing")
    gamma0 = _of_core("gamma0")
    c0 = _of_core("c0")
    xi = _of_core("xi")
    beta = _of_core("beta")
    terms = _of_core("terms")
    memberships = _of_core("memberships")
    weights = _of_core("weights")
    sized_for = _of_core("sized_for")
    static = _of_core("static")
    flexible = _of_core("flexible")
    form = _of_core("form")
