"""Writing then reading, shuffling rows and renaming nodes change nothing."""

import io
import unicodedata

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpgm_ppl as dp
from dpgm_ppl import DynamicNetwork

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80, report_multiple_bugs=False)

TRICKY = ["007", "7", "NA", "nan", "x#a", "#tag", "%", "New York", "a,b", "a;b", 'say "hi"', "1e3", "to"]
TRICKY += ["source", "Total", "2024-01-01", "1.5"]
WORDS = st.text(st.characters(categories=["L"]), min_size=1, max_size=6).map(
    lambda word: unicodedata.normalize("NFC", word)
)
TEXT = (st.sampled_from(TRICKY) | WORDS).filter(lambda label: label != "7")
INTEGERS = st.integers(-(2**62), 2**62) | st.integers(0, 20)


def labels(size):
    return st.one_of(st.lists(kind, min_size=size, max_size=size, unique=True) for kind in (TEXT, INTEGERS))


@st.composite
def networks(draw):
    size, num_snapshots = draw(st.integers(2, 8)), draw(st.integers(1, 5))
    link = st.tuples(st.integers(0, num_snapshots - 1), st.integers(0, size - 1), st.integers(1, size - 1))
    links = [(t, m, (m + step) % size) for t, m, step in draw(st.lists(link, min_size=1, max_size=25))]
    return DynamicNetwork.from_indices(
        links,
        draw(labels(size)),
        np.arange(num_snapshots) + draw(st.sampled_from([0, 1, 1999])),
        weights=[draw(st.integers(1, 5000)) for _ in links] if draw(st.booleans()) else None,
        directed=draw(st.booleans()),
    )


def reread(frame, network, separator=",", encoding="utf-8", **options):
    stream = io.BytesIO(frame.to_csv(index=False, sep=separator).encode(encoding))
    return dp.read_edges(stream, directed=network.directed, counts=network.counts, **options)


@seeded
@given(networks(), st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_writing_then_reading(network, separator, encoding):
    frame, (start, end) = network.to_frame(), network.snapshots[[0, -1]]
    assert reread(frame, network, separator, encoding, nodes=network.nodes, start=start, end=end) == network


@seeded
@given(networks(), st.integers(0, 99))
def test_shuffling_rows(network, seed):
    frame = network.to_frame()
    frame["time"] = 1_700_000_000 + frame["time"] * 50_000 + frame.index
    shuffled = frame.sample(frac=1, random_state=seed)
    assert reread(shuffled, network, window="1d") == reread(frame, network, window="1d")


@seeded
@given(networks(), st.data())
def test_renaming_nodes(network, data):
    names = dict(zip(network.nodes.tolist(), data.draw(labels(network.num_nodes)), strict=True))
    frame = network.to_frame()
    renamed = frame.assign(source=frame["source"].map(names), target=frame["target"].map(names))
    before, after = (reread(each, network, na_values="none") for each in (frame, renamed))  # -1 is a node
    assert after.shape == before.shape
    order = after.node_index([names[node] for node in before.nodes.tolist()])
    np.testing.assert_array_equal(after.to_array()[:, order][:, :, order], before.to_array())


@seeded
@given(networks())
def test_in_memory_forms(network):
    names = {"nodes": network.nodes, "snapshots": network.snapshots, "counts": network.counts}
    directed = network.directed
    assert DynamicNetwork.from_array(network.to_array(), directed=directed, **names) == network
    assert DynamicNetwork.from_sparse(network.to_sparse(), directed=directed, **names) == network
    assert DynamicNetwork.from_networkx(network.to_networkx(), **names) == network
    assert dp.read_edges(network.to_frame(), directed=directed, **names) == network


@settings(seeded, max_examples=400)
@given(
    st.lists(st.sampled_from([*',; \t\n\n"#-./:', "1", "20", "a", "2024-01-31", "u,v,t\n", "a,b,1\n", "\r"]))
)
def test_any_text_is_read_or_refused_in_one_line(pieces):
    try:
        assert dp.read_edges(io.StringIO("".join(pieces))).num_links > 0
    except dp.InputError as error:
        assert "\n" not in str(error)
