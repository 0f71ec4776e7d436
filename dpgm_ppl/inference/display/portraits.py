"""Who a group's members are, from the names and attributes of the nodes."""

from __future__ import annotations

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.network import DynamicNetwork

_NAMES = ("name", "label", "full_name", "fullname", "title")
_MOSTLY, _ABOVE_USUAL = 0.55, 0.1  # shares of the members
_STANDS_OUT = 0.8  # standard deviations
_TRAITS = 2


def node_names(network: DynamicNetwork) -> np.ndarray:
    """Each node's attribute `name` where it has one, and else its label."""
    names = network.nodes.astype(str).astype(object)
    for each in filter(_is_name, network.attributes):
        known = ~np.isnan(each.values[-1])
        names[known] = np.array(each.levels, object)[each.values[-1, known].astype(int)]
    return np.asarray(network.sides, object) + " " + names if network.bipartite else names


def leaders(network: DynamicNetwork, strength: np.ndarray, most: int) -> list[str]:
    """The names of a group's strongest members over all snapshots, from its (T, N) strength."""
    strength = strength.sum(0)
    order = np.argsort(-strength, kind="stable")[:most]
    names = node_names(network)[order[strength[order] >= 0.05 * strength.max()]]
    return [name if len(name) <= 60 else f"{name[:59]}…" for name in names]


def portrait(network: DynamicNetwork, members: np.ndarray) -> list[str]:
    """The attributes in which the (T, N) members differ most from all nodes, such as "mostly nurse"."""
    own = [each for each in network.attributes if each.pairs is None and not _is_name(each)]
    traits = filter(None, (_trait(each, members, network.present) for each in own))
    return [text for _, text in sorted(traits, reverse=True)[:_TRAITS]]


def _is_name(attribute: Attribute) -> bool:
    return attribute.name.lower() in _NAMES and attribute.pairs is None and attribute.levels is not None


def _trait(attribute: Attribute, members: np.ndarray, present: np.ndarray) -> tuple[float, str] | None:
    """How far the members stand out, in standard deviations, and the words for it."""
    values = np.broadcast_to(attribute.values, members.shape)
    inside, usual = values[members], values[present & ~np.isnan(values)]
    known = inside[~np.isnan(inside)]
    if 2 * len(known) <= len(inside) or not len(usual) or not np.ptp(usual):
        return None
    if attribute.levels is None:
        gap = (known.mean() - usual.mean()) / usual.std()
        text = f"{'high' if gap > 0 else 'low'} in {attribute.name} "
        text += f"({known.mean():.4g} against {usual.mean():.4g} overall)"
        return (abs(gap), text) if abs(gap) >= _STANDS_OUT else None
    level = np.bincount(known.astype(int)).argmax()
    share, base = np.mean(inside == level), np.mean(usual == level)
    if share < max(_MOSTLY, base + _ABOVE_USUAL):
        return None
    return (share - base) / np.sqrt(
        base * (1 - base)
    ), f"mostly {attribute.levels[level]} ({attribute.name}, {share:.0%})"
