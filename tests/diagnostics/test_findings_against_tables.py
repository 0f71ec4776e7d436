"""Whatever happens in a network, each sentence of the findings must agree with the tables of its groups."""

import re

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.convergence import Answer, Diagnosis
from dpgm_ppl.diagnostics.findings import findings
from tests.fits import made_fit, memberships

BLOCKS, SIZE = 4, 10
KINDS = {"formed": "birth", "returned": "return", "faded": "death", "paused": "pause"}
# In a snapshot, each block of nodes is in one of some groups or in none, and links have some density.
SNAPSHOTS = st.tuples(
    st.lists(st.integers(-1, 4), min_size=BLOCKS, max_size=BLOCKS), st.sampled_from([0.05, 0.5, 0.9, 0.9])
)
BUSY = [([0, 1, -1, -1], 0.9), ([0, 1, 2, 3], 0.9)] * 3 + [([0, 1, 2, 3], 0.05), ([0, 0, 2, 3], 0.9)]


def groups_of(story):
    truth = np.repeat([blocks for blocks, _ in story], SIZE, axis=1)
    density = np.array([density for _, density in story])[:, None, None]
    same = (truth[:, :, None] == truth[:, None]) & (truth[:, None] >= 0)
    links = np.triu(same & (np.random.default_rng(0).random(same.shape) < density), 1)
    network = dp.DynamicNetwork.from_array(links)
    return dp.find_groups(made_fit(network, memberships(truth) * density**0.5, num_chains=2, kept=2))


def numbers(text):
    return [int(number) for number in re.findall(r"\d+", text)]


def check_event(text, groups, sizes):
    time, *named, size = numbers(text)
    events, verb = groups.events().query(f"snapshot == {time} and num_nodes == {size}"), text.split()[5]
    if verb not in KINDS:
        assert ("split" if " split " in text else "merge") in events["event"].tolist()
        assert size <= sizes.loc[time, sorted(set(named))].sum()
        return
    own, arrives = sizes[named[0]].to_numpy(), verb in ("formed", "returned")
    assert (KINDS[verb], (named[0],)) in zip(events["event"], events["before"] + events["after"], strict=True)
    if arrives:
        assert own[time] == size and own[time - 1] < 3 and (own[:time].max() < 3) == (verb == "formed")
    else:
        assert own[time] < 3 and size in own[:time] and (own[time:].max() < 3) == (verb == "faded")


def check_group(text, groups, sizes):
    group, *members = numbers(text.split(" members")[0])
    held = sizes[group][sizes[group] >= 3]
    assert (members[0], members[-1]) == (held.min(), held.max())
    when = numbers(text.split(" members")[1].split(".")[0])
    assert when == (
        []
        if len(held) == len(sizes)
        else list(held.index)
        if len(held) == 1
        else [len(held), *held.index[[0, -1]]]
    )
    assert f"accounts for {groups.summary()['share'][group]:.0%} of" in text
    strength = groups.strength[..., group].sum(0)
    assert strength[numbers(text.split("Its strongest")[1])[0]] == strength.max()


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.lists(SNAPSHOTS, min_size=2, max_size=7))
@example(BUSY)
def test_every_finding_agrees_with_the_tables(story):
    groups, yes = groups_of(story), Answer("", "yes", "")
    columns = ["status", "mean", "chain_error", "chain_min", "chain_max"]
    table = pd.DataFrame([["ok", 0, 0, 0, 0]], ["log_lik"], columns)
    found = findings(groups, Diagnosis(yes, yes, yes, tuple(range(len(groups))), {}, table, False))
    sizes = groups.sizes().pivot(index="snapshot", columns="group", values="members")
    links = np.bincount(groups.fit.network.links[:, 0], minlength=len(story))
    quiet = np.flatnonzero(3 * links < np.quantile(links, 0.75, method="lower")).tolist()
    counted, called_quiet = {"What happened": 0, "The groups": 0}, []
    for topic, text in ((topic, each.text) for topic, own in found.items() for each in own):
        if text.startswith(("In snapshot", "Group ")):
            (check_event if topic == "What happened" else check_group)(text, groups, sizes)
            counted[topic] += 1
        elif text.startswith("Snapshot"):
            called_quiet += numbers(text)
        elif text.startswith(("This list leaves out", "Most chains did not find")):
            counted[topic] += numbers(text)[0]
        else:
            assert text.startswith("The links show no group") and groups.events().empty
    assert counted == {"What happened": len(groups.events()), "The groups": len(groups)}
    assert called_quiet == (quiet if len(groups) else []) and not set(groups.events()["snapshot"]) & set(
        quiet
    )
    assert story != BUSY or counted["What happened"] > 6
