"""Which sites of a model the blocks can draw. NUTS gets the rest."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from dpgm_ppl.kernels.plan import Split
from dpgm_ppl.kernels.schedule import stages
from dpgm_ppl.kernels.sweep import Target
from dpgm_ppl.models.tracing import ModelCall, Site, Trace, argument, free_sites, is_plated, sites_behind
from dpgm_ppl.models.wiring import SITES, Wiring, further_sites


def split_sites(call: ModelCall, listed: Mapping[str, Site] = SITES) -> Split:
    """Gibbs gets each part of the DPGM that only its child reads, if some block draws it."""
    trace = call.trace({})
    wiring = Wiring.of(trace, listed)
    free = free_sites(trace)
    sources = _sources(call, wiring)
    readers = {
        name: [site for (site, expected), found in sources.items() if name in found - {expected}]
        for name in free
    }
    gibbs = {
        part: name
        for name in free
        for part, site in wiring.sites.items()
        if site == name and not readers[name] and _is_ordinary(part, trace, wiring)
    }
    # The blocks of one site may count on moving another, so they are chosen again until all are drawn.
    while undrawn := gibbs.keys() - _drawn(trace, Split(gibbs, listed=listed)):
        gibbs = {part: site for part, site in gibbs.items() if part not in undrawn}
    nuts = tuple(name for name in free if name not in gibbs.values())
    touched = [slot for slot, found in sources.items() if found & set(nuts)]
    densities = tuple(dict.fromkeys(site for site, _ in touched))
    return Split(gibbs, nuts, densities, readers, frozenset(expected for _, expected in touched), listed)


def target_of(trace: Trace, split: Split) -> Target:
    """What the blocks read of a trace. Each part has its name in the DPGM, whatever its site is called."""
    wiring = Wiring.of(trace, split.listed)
    priors = {part: trace[site]["fn"] for part, site in wiring.sites.items() if "fn" in trace[site]}
    latent = {part: priors[part] for part in split.gibbs}
    fixed = {part: value for part, value in wiring.values.items() if part not in latent}
    return Target.of(trace["links"], latent, fixed, priors)._replace(
        arrays=frozenset(wiring.arrays),
        split=split,
        others={name: trace[name]["value"] for name in split.nuts},
    )


def _drawn(trace: Trace, split: Split) -> set[str]:
    blocks = [block for stage in stages(target_of(trace, split)).values() for block in stage]
    return {part for block in blocks for part in block.sites} | set(further_sites(split.listed))


def _is_ordinary(part: str, trace: Trace, wiring: Wiring) -> bool:
    """Whether it is continuous and unscaled, and a single number where the conditionals take it for one."""
    site = trace[wiring.sites[part]]
    if is_plated(site):
        return False
    if part in SITES or part in wiring.arrays:
        return part in wiring.arrays
    if site["fn"].support.is_discrete:
        return False
    return part in trace["links"]["fn"].values or not jnp.ndim(site["value"])


def _sources(call: ModelCall, wiring: Wiring) -> dict[tuple[str, str], frozenset[str]]:
    """The latent sites behind each density, by its site and by the one site that is expected there.

    The density of a DPGM's array is not computed. Each of its arguments has an entry instead.
    """
    arrays = {wiring.sites[part]: array for part, array in wiring.arrays.items()}

    def reads(trace: Trace) -> dict[tuple[str, str], Any]:
        found: dict[tuple[str, str], Any] = {}
        for name, site in trace.items():
            if name in arrays:
                for attribute, part in arrays[name].parents.items():
                    found[name, wiring.sites.get(part, f"<{part}>")] = [argument(site["fn"], attribute)]
                found[name, name] = [site["value"]]
            elif site["type"] == "sample":
                found[name, name] = [site["fn"].log_prob(site["value"]), site["value"], site.get("scale")]
        return found

    provenance = sites_behind(call, reads)
    return {slot: frozenset().union(*filter(None, found)) for slot, found in provenance.items()}
