"""Which sites of a user's model Gibbs can move. NUTS gets the rest, or the model is refused."""

from typing import Any, NamedTuple, NoReturn

from numpyro.ops.provenance import eval_provenance

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.structure import check_weights, fault_of
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.tracing import ModelCall, Trace, argument, free_sites
from dpgm_ppl.models.wiring import Wiring


class Blocks(NamedTuple):
    gibbs: tuple[str, ...]
    nuts: tuple[str, ...]
    densities: tuple[str, ...]  # the sites whose density depends on those of NUTS


def split_sites(call: ModelCall) -> Blocks:
    """Gibbs gets each wired site that nothing reads but its child in the DPGM."""
    trace = call.trace({})
    wiring, free = Wiring.of(trace), free_sites(trace)
    _check(trace, wiring)

    def reads(**values: Any) -> dict[tuple[str, str], Any]:
        """By site: its density, or each argument and the value of one whose density Gibbs knows."""
        found: dict[tuple[str, str], Any] = {}
        for name, site in call.trace(values).items():
            if name in wiring.arrays:
                parents = wiring.arrays[name].parents
                found |= {(name, parent): argument(site["fn"], own) for own, parent in parents.items()}
                found[name, name] = site["value"]
            elif site["type"] == "sample":
                found[name, name] = site["fn"].log_prob(site["value"]), site["value"], site.get("scale")
        return found

    sources = {
        slot: frozenset().union(*(each for each in (found if isinstance(found, tuple) else [found]) if each))
        for slot, found in eval_provenance(reads, **{name: trace[name]["value"] for name in free}).items()
    }
    readers = {
        name: [site for (site, part), found in sources.items() if name in found - {part}] for name in free
    }
    gibbs = [
        name for name in free if name in wiring.wired and not readers[name] and _is_known(name, trace, wiring)
    ]
    nuts = [name for name in free if name not in gibbs]
    for name in reversed(nuts):
        if trace[name]["fn"].support.is_discrete:
            _refuse(f"site {name!r} is discrete, which NUTS cannot move", "sum it out, or give a kernel=")
        if isinstance(trace[name]["fn"], WholeArray):
            cause = (
                f"site {readers[name][0]!r} depends on it" if readers[name] else "it has another name or use"
            )
            _refuse(
                f"site {name!r} has no conjugate update, since {cause}",
                "pass it on unchanged and use it nowhere else, or sample all sites with kernel=NUTS(model)",
            )
    touched = dict.fromkeys(site for (site, _), found in sources.items() if found & set(nuts))
    return Blocks(tuple(gibbs), tuple(nuts), tuple(touched))


def _is_known(name: str, trace: Trace, wiring: Wiring) -> bool:
    """Whether it has the prior of a DPGM's array, or independent cells that all have one prior."""
    prior = trace[name]["fn"]
    is_term = name in trace["links"]["fn"].values
    return name in wiring.arrays or not (cell_prior(prior) if is_term else prior).shape()


def _check(trace: Trace, wiring: Wiring) -> None:
    check_weights(trace, _refuse)
    for name in sorted(wiring.wired | {"links"}):
        site = trace[name]
        if site.get("scale") is not None or site.get("cond_indep_stack"):
            _refuse(f"site {name!r} is scaled or inside a plate", "remove that handler, or give a kernel=")
        held = name != "links" and site["type"] == "sample" and not site.get("filled")
        if held and (fault := fault_of(site | {"is_observed": True})):
            _refuse(f"site {name!r} {fault}", "give it a value that its prior allows")


def _refuse(reason: str, mend: str) -> NoReturn:
    raise InputError(f"Gibbs cannot sample this model: {reason}. To mend it, {mend}.")
