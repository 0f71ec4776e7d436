"""How the sites of a DPGM hang together, and how much of that a given trace has."""

from typing import Any, NamedTuple

from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights, UnitChain, UnitGammas
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.tracing import Site, Trace, argument

SITES = {
    "phi": Site(GammaChain, {name: name for name in ("g0", "h0", "tau", "persistence")}),
    "r": Site(GroupScales, {"gamma0": "gamma0", "rate": "c0"}),
    "lam": Site(GroupWeights, {"r": "r", "xi": "xi", "beta": "beta"}),
    "links": Site(PoissonLinks, {"phi": "phi", "lam": "lam"}),
}
CHAIN, VARIANCE = ("tau", "persistence", "smoothing"), ("tau",)  # a term's hyperparameters
_FAMILIES = {CHAIN: UnitChain, VARIANCE: UnitGammas}


def expected_sites(trace: Trace, sites: dict[str, Site] = SITES) -> dict[str, Site]:
    """`sites`, with the terms and the kind of memberships that the trace has."""
    sites, phi, links = dict(sites), *(trace.get(name, {}).get("fn") for name in ("phi", "links"))
    if isinstance(phi, GammaChain) and phi.event_shape[0] == 1:
        sites["phi"] = Site(GammaChain, {"g0": "g0", "h0": "h0"})
    elif isinstance(phi, GammaChain) and phi.smoothing is not None:
        sites["phi"] = Site(GammaChain, sites["phi"].parents | {"smoothing": "smoothing"})
    for term in links.form.terms if isinstance(links, PoissonLinks) else ():
        sites["links"] = Site(PoissonLinks, sites["links"].parents | {term.site: term.site})
        if term.hyperparameters in _FAMILIES:
            parents = dict(zip(term.parameters, term.priors, strict=True))
            sites[term.site] = Site(_FAMILIES[term.hyperparameters], parents)
    return sites


class Wiring(NamedTuple):
    """What plays each part of a DPGM, found by going up from the links.

    A part is `wired` if it is the site of that name, unchanged and of the expected family. The
    parents of any other part are not looked for.
    """

    values: dict[str, Any]
    wired: set[str]
    arrays: dict[str, Site]  # the wired parts that have parents, and the links

    @classmethod
    def of(cls, trace: Trace) -> "Wiring":
        sites, found, waiting = expected_sites(trace), cls({}, set(), {}), ["links"]
        for child in waiting:
            found.arrays[child] = sites[child]
            for attribute, name in sites[child].parents.items():
                found.values[name], site = argument(trace[child]["fn"], attribute), trace.get(name, {})
                if site.get("value") is not found.values[name]:
                    continue
                if name not in sites or type(site.get("fn")) is sites[name].family:
                    found.wired.add(name)
                    waiting += [name] * (name in sites)
        return found
