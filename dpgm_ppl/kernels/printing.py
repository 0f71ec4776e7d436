"""A kernel's plan, in words."""

from collections.abc import Callable
from typing import Any

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.kernels.plan import Split
from dpgm_ppl.kernels.refusals import foreign_sites
from dpgm_ppl.kernels.split import split_sites
from dpgm_ppl.kernels.sweep import Target
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.tracing import ModelCall, Trace, rewrap, unwrap
from dpgm_ppl.models.wiring import Wiring

Reader = Callable[[ModelCall, Split, Trace], Target]


def describe_kernel(name: str, model: Any, read: Reader, takes_code: bool) -> str:
    """A line for each site, and for each block that has none of its own."""
    inner = unwrap(model)
    if (call := _example_call(model)) is None:
        return f"{name} for {getattr(inner, '__name__', inner)}"
    trace = call.trace({})
    split = split_sites(call)
    plan = read(call, split, trace).plan
    parts = set(Wiring.of(trace).sites.values())
    rows = {site: "fixed" for site in trace if site != "links" and (site in parts or site in split.nuts)}
    rows |= {site: "computed" for site in rows if trace[site]["type"] != "sample" and site in split.derived}
    rows |= {site: plan.describe(part) for part, site in split.gibbs.items()}
    rows |= dict.fromkeys(split.nuts, "NUTS")
    if not takes_code:
        rows |= dict.fromkeys(
            foreign_sites(trace, split), "refused by this kernel; dp.fit would sample it with NUTS"
        )
    rows |= {f"({block.name})": block.description for block in plan.blocks if block.description}
    width = max(11, *map(len, rows))
    return "\n".join([name, *(f"  {site:<{width}} {how}" for site, how in rows.items())])


def _example_call(model: Any) -> ModelCall | None:
    """On the model's own network, or on a tiny undirected one. Code of the user's never sees the latter."""
    inner = unwrap(model)
    if isinstance(inner, Program) and inner.function is not None:
        return ModelCall(model, (inner.network,), {})
    if not isinstance(inner, DPGM) or inner.has_code:
        return None
    return ModelCall(rewrap(model, inner.sketched()), (observe(DynamicNetwork.unobserved(4, 3)),), {})
