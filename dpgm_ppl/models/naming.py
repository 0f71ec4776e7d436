"""The names under which a fit keeps the sites of a user's model. NumPyro allows more than ArviZ does."""

from collections.abc import Collection, Mapping
from typing import Any

from numpyro import handlers

from dpgm_ppl.models.tracing import Trace

_GIVEN = "given_name"
# Other code finds these dimensions by name, and the labels of an effect by the ending "_level".
_KEPT = ("state", "snapshot", "node", "group", "other_group", "role")


def kept_name(name: str) -> str:
    """`handlers.scope` joins names with a slash, which in ArviZ's data and in netCDF begins a group."""
    return str(name).replace("/", ".")


class Renamed(handlers.Messenger):
    """Handlers outside it see each site's `kept_name`, and those inside see the name that the user gave."""

    def process_message(self, msg: Any) -> None:
        if msg["type"] in ("sample", "deterministic"):
            msg.setdefault(_GIVEN, msg["name"])
            msg["name"] = kept_name(msg["name"])

    def postprocess_message(self, msg: Any) -> None:
        if _GIVEN in msg:
            msg["name"] = msg[_GIVEN]


def as_given(trace: Trace) -> Trace:
    """A trace of a `Renamed` model, by the names that the user's own handlers know."""
    return {site.get(_GIVEN, name): site for name, site in trace.items()}


def dim_name(dim: str, sites: Collection[str]) -> str:
    """A dimension gives way to a site of its name, since one name cannot stand for both."""
    while dim in sites and dim not in _KEPT and not dim.endswith("_level"):
        dim += "_dim"
    return dim


def dims_beside(dims: Mapping[str, tuple[str, ...]], sites: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Each site's dimensions, under their `dim_name`."""
    return {site: tuple(dim_name(dim, sites) for dim in own) for site, own in dims.items()}
