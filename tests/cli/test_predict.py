import io

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main

NODES = ["ann", "007", "NA", "New York", "é", "=1+1"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    links = np.triu(np.random.default_rng(0).random((3, 6, 6)) < 0.4, 1)
    network = dp.DynamicNetwork.from_array(links, nodes=NODES, snapshots=[1, 2, 3])
    folder = tmp_path_factory.mktemp("run")
    return folder, dp.fit(dp.DPGM(num_groups=8), network, num_warmup=30, num_samples=20, out=folder)


@pytest.fixture
def predict(saved, tmp_path, capsys):
    """Runs the command, and returns its table or its error."""

    def run(*flags, pairs=None):
        if pairs is not None:
            (tmp_path / "pairs.csv").write_text(pairs, encoding="utf-8")
            flags = (*flags, "--pairs", str(tmp_path / "pairs.csv"))
        code = main(["predict", str(saved[0]), *flags])
        out, err = capsys.readouterr()
        assert code == 0 or (code == 2 and not out and err.count("\n") == 1)
        return err if code else pd.read_csv(io.StringIO(out), keep_default_na=False, dtype={0: str, 1: str})

    return run


def test_scores_pairs_at_the_snapshots_that_they_name(saved, predict):
    table = predict("--interval", "0.9", pairs="source,target,time\nNA,007,1\nNew York,=1+1,3\n")
    assert table.iloc[:, :3].values.tolist() == [["NA", "007", 1], ["New York", "'=1+1", 3]]
    expected = saved[1].link_probability(["NA", "New York"], ["007", "=1+1"], [0, 2], interval=0.9)
    np.testing.assert_allclose(table[["probability", "lower", "upper"]].T, expected, rtol=1e-5)


def test_flags_give_the_time_of_pairs(saved, predict):
    now, later = (
        predict("--time", "2", pairs="ann é\n"),
        predict("--steps", "2", "--seed", "3", pairs="ann é\n"),
    )
    assert now["probability"][0] == pytest.approx(saved[1].link_probability("ann", "é", 1), rel=1e-5)
    assert later["probability"][0] == pytest.approx(saved[1].forecast("ann", "é", 2, seed=3), rel=1e-5)


def test_lists_the_likeliest_links_of_each_source(saved, predict):
    table = predict("--steps", "1", "--top", "2", "--per-source")
    nodes = saved[1].network.nodes
    best = np.sort(saved[1].forecast(nodes[:, None], nodes))[:, :-3:-1]
    assert table["source"].str.lstrip("'").tolist() == nodes.repeat(2).tolist()
    np.testing.assert_allclose(table["probability"], best.ravel(), rtol=1e-5)
    assert "--per-source chooses" in predict("--per-source", pairs="ann é 1\n")


def test_lists_missing_links_likeliest_first(saved, predict):
    table, network = predict("--top", "1000"), saved[1].network
    assert len(table) == 3 * 15 - network.num_links and table["probability"].is_monotonic_decreasing
    source, target = (network.node_index(table[end].str.lstrip("'")) for end in ("source", "target"))
    assert not network.weight(table["snapshot"] - 1, source, target).any()
    assert predict().equals(table[:20])
    assert predict("--time", "3").equals(table[table["snapshot"] == 3].reset_index(drop=True))


def test_lists_next_links(saved, predict):
    ever = {(source, target) for _, source, target in saved[1].network.links.tolist()}
    assert len(predict("--steps", "1")) == 15
    assert len(predict("--steps", "1", "--new")) == 15 - len(ever)


@pytest.mark.parametrize(
    ("flags", "pairs", "words"),
    [
        ([], "ann bob 1\n", "Unknown node 'bob'"),
        ([], "ann é 0\n", "no snapshot '0': the fit has 1 to 3"),
        ([], "ann é\n", "no time column"),
        (["--steps", "1"], "ann é 1\n", "has a time column"),
        (["--new"], "ann é 1\n", "leave it out"),
        (["--steps", "0"], None, "steps must be"),
        (["--top", "0"], None, "top must be"),
        (["--interval", "90"], None, "between 0 and 1"),
    ],
)
def test_mistakes_get_one_line(predict, flags, pairs, words):
    assert words in predict(*flags, pairs=pairs)
