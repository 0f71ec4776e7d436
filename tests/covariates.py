"""A network with attributes of each kind, and their effects written out pair by pair."""

import numpy as np
import pandas as pd


def described(network, seed=1):
    """`role` and `age` vary in time, `team` does not, and `near` is sparse."""
    (T, N, _), rng = network.shape, np.random.default_rng(seed)
    time, node = np.indices((T, N)).reshape(2, -1)
    nodes = {"node": network.nodes[node], "time": time, "role": np.where((node + (time == 2)) % 3, "a", "b")}
    pairs = np.argwhere((rng.random(network.shape) < 0.3) & network.pair_set.contains(*np.indices((N, N))))
    near = {
        "time": pairs[:, 0],
        "source": pairs[:, 1],
        "target": pairs[:, 2],
        "near": rng.normal(0.5, 1, len(pairs)),
    }
    return (
        network.with_nodes(pd.DataFrame(nodes | {"age": rng.normal(40, 1, T * N)}))
        .with_nodes(pd.DataFrame({"node": network.nodes, "team": np.arange(N) % 2}))
        .with_pairs(pd.DataFrame(near))
    )


def columns(network):
    """Each attribute as an array: (T, N) for nodes, and (T, N, N) for pairs."""
    found = {}
    for each in network.attributes:
        if each.pairs is None:
            found[each.name] = np.broadcast_to(each.values, network.present.shape)
            continue
        found[each.name] = np.zeros(network.shape)
        for (t, m, n), value in zip(each.pairs, each.values, strict=True):
            found[each.name][slice(None) if t < 0 else t, m, n] = value
    return found


def x_by_hand(network, links=None, centre=None):
    """(T, N, N) the x of some effects, by site. `links` are dense, and `centre` is that of `age`."""
    x = columns(network)
    before = np.roll(np.nan_to_num(network.to_array()) if links is None else links, 1, 0)
    before[0] = 0
    age = x["age"] - (x["age"][network.present].mean() if centre is None else centre)
    same = x["team"][:, :, None] == x["team"][:, None]
    return {
        "lag_link": before,
        "lag_reverse": before.mT,
        "lag_partners": np.log1p(before @ before),
        "match_team": same * 1.0,
        "node_age": age[:, :, None] + age[:, None],
        "pair_near": x["near"],
        "absdiff_age": abs(age[:, :, None] - age[:, None]),
        "absdiff_team": 1.0 * ~same,
        "match_team_x_lag_link": same * before,
        "lag_link_x_lag_reverse": before * before.mT,
        "pair_near_x_lag_partners": x["near"] * np.log1p(before @ before),
        "sender_age_x_match_team": age[:, :, None] * same,
        "sender_age_x_receiver_age": age[:, :, None] * age[:, None],
        "match_team_x_match_role": same * (x["role"][:, :, None] == x["role"][:, None]),
    }
