"""Which site of a trace plays each part of a DPGM."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights, WholeArray
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.tracing import Site, Trace, argument

SITES = {
    "phi": Site(GammaChain, {name: name for name in ("g0", "h0", "tau", "persistence")}),
    "r": Site(GroupScales, {"gamma0": "gamma0", "rate": "c0"}),
    "lam": Site(GroupWeights, {"r": "r", "xi": "xi", "beta": "beta"}),
    "links": Site(PoissonLinks, {"phi": "phi", "lam": "lam"}),
}


class Wiring(NamedTuple):
    """The parts of a DPGM, found by going up from the links through the arguments of the priors.

    A part has the name that its site has in `DPGM`; that of a term's prior is such as "activity_tau".

    Attributes:
        values: of every part.
        sites: the site behind each part that is a site's value, unchanged. A model may give it any name.
        arrays: the links, and the parts whose priors have parts as their arguments.
    """

    values: dict[str, Any]
    sites: dict[str, str]
    arrays: dict[str, Site]

    @classmethod
    def of(cls, trace: Trace, listed: Mapping[str, Site] = SITES) -> "Wiring":
        """`listed` are a kernel's `sites`. Any beyond the DPGM's are parts too, under their own names."""
        terms = {site: site for site in trace["links"]["fn"].form.sites}
        found = cls({}, {"links": "links"}, {"links": Site(PoissonLinks, SITES["links"].parents | terms)})
        waiting = ["links"]
        for child in waiting:
            for attribute, part in found.arrays[child].parents.items():
                found.values[part] = argument(trace[found.sites[child]]["fn"], attribute)
                if (site := found._site_behind(part, trace)) is None:
                    continue
                found.sites[part] = site
                prior = trace[site].get("fn")
                if parents := _parents(part, prior, part in terms, listed):
                    found.arrays[part] = Site(type(prior), parents)
                    waiting.append(part)
        for name in further_sites(listed):
            found.values[name] = trace[name]["value"]
            found.sites[name] = name
        found.arrays.update({name: site for name, site in listed.items() if name not in SITES})
        return found

    def _site_behind(self, part: str, trace: Trace) -> str | None:
        """A site of the part's own name is the only candidate. A site plays one part at most."""
        for name in [part] if part in trace else trace:
            if trace[name]["value"] is self.values[part] and name not in self.sites.values():
                return name
        return None


def further_sites(listed: Mapping[str, Site]) -> list[str]:
    """The sites that a kernel lists beyond the DPGM's, which its own updates draw."""

    def names(sites: Mapping[str, Site]) -> set[str]:
        return set(sites).union(*(site.parents.values() for site in sites.values()))

    return sorted(names(listed) - names(SITES))


def _parents(part: str, prior: Any, is_term: bool, listed: Mapping[str, Site]) -> dict[str, str]:
    """The part behind each argument of a prior; none, unless the prior is one that this part can have."""
    if is_term and isinstance(prior, WholeArray):
        return {attribute: f"{part}_{name}" for attribute, name in prior.parents.items()}
    return prior.parents if part in SITES and type(prior) is listed[part].family else {}
