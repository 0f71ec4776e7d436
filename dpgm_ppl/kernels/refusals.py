"""The models that the DPGM's kernels would sample wrongly."""

from collections.abc import Mapping
from functools import partial
from typing import NoReturn

from dpgm_ppl.kernels.plan import AUXILIARIES, BESIDE, Split
from dpgm_ppl.kernels.split import split_sites
from dpgm_ppl.kernels.structure import (
    check_family,
    check_held,
    check_present,
    check_unscaled,
    refuse,
    refuse_changed,
)
from dpgm_ppl.models.distributions import GroupWeights, WholeArray
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.tracing import ModelCall, Site, Trace, check_conditioned
from dpgm_ppl.models.wiring import Wiring, further_sites


def check_model(kernel: str, call: ModelCall, takes_code: bool, listed: Mapping[str, Site]) -> None:
    """Refuse what neither the blocks nor NUTS can sample; and unless `takes_code`, any foreign site."""
    trace = call.trace({})
    check_present(kernel, trace, ["links"])
    check_family(kernel, trace["links"], PoissonLinks)
    check_conditioned(call, trace, partial(refuse, kernel))
    check_present(kernel, trace, further_sites(listed))
    wiring = Wiring.of(trace, listed)
    _check_parts(kernel, trace, wiring)
    for name in sorted(set(wiring.sites.values()) - {"links"}):
        substituted = takes_code and not trace[name].get("filled")
        check_held(kernel, trace[name] | ({"is_observed": True} if substituted else {}))
    split = split_sites(call, listed)
    if not takes_code:
        _check_without_code(kernel, foreign_sites(trace, split), wiring, split)
    for name in reversed(split.nuts):
        prior = trace[name]["fn"]
        readers = split.readers[name]
        if prior.support.is_discrete:
            reason = f"site {name!r} is discrete, which NUTS cannot sample"
            refuse(kernel, reason, "sum it out, or pass fit a kernel= that can sample it")
        if isinstance(prior, WholeArray) and (readers or name not in wiring.sites.values()):
            _refuse_array(kernel, name, readers)


def foreign_sites(trace: Trace, split: Split) -> list[str]:
    """The sites of NUTS that no term has declared."""
    declared = {site for term in trace["links"]["fn"].form.terms for site in (term.site, *term.priors)}
    return [name for name in split.nuts if name not in declared]


def _check_parts(kernel: str, trace: Trace, wiring: Wiring) -> None:
    for part in wiring.arrays:
        check_unscaled(kernel, trace[wiring.sites[part]])
    for name in sorted(wiring.values.keys() & {*AUXILIARIES, *BESIDE}):
        refuse(kernel, f"the sampler uses the name {name!r} itself", "rename that term")
    if "lam" in wiring.arrays:
        _check_weights(kernel, trace[wiring.sites["lam"]]["fn"], trace["links"]["fn"])


def _check_without_code(kernel: str, foreign: list[str], wiring: Wiring, split: Split) -> None:
    children = {part: child for child, array in wiring.arrays.items() for part in array.parents.values()}
    for name in foreign:
        if name in children and name not in wiring.sites:
            refuse_changed(kernel, children[name], name)
    for name in foreign:
        if name in wiring.sites.values() and split.readers[name]:
            refuse(kernel, f"site {split.readers[name][0]!r} depends on {name!r}")
        refuse(kernel, f"it has no update for site {name!r}")


def _refuse_array(kernel: str, name: str, readers: list[str]) -> NoReturn:
    """Most of such an array lies under its floor, where NUTS would not mix."""
    cause = f"site {readers[0]!r} depends on it" if readers else "it does not reach the links unchanged"
    refuse(
        kernel,
        f"site {name!r} has no conjugate update, since {cause}",
        "pass it on unchanged and use it nowhere else, or sample all sites with kernel=NUTS(model)",
    )


def _check_weights(kernel: str, prior: GroupWeights, links: PoissonLinks) -> None:
    """The prior of Λ must have the symmetry and the zeros that the links rely on."""
    if prior.form.diagonal:
        return
    if links.form.diagonal:
        refuse(
            kernel, "the links take Λ as diagonal, and its prior is full", "give GroupWeights diagonal=True"
        )
    if prior.form.pairs.directed and not links.data.directed:
        refuse(kernel, "Λ is asymmetric, and the links are undirected", "give GroupWeights directed=False")
