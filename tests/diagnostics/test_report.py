import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.diagnostics import plots
from tests.fits import K, made_fit, memberships

NETWORK, TRUTH = planted_network(30, 3, 3, degree=7)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, tag, attribute):
        return [attrs[attribute] for name, attrs in self.tags if name == tag]


@pytest.fixture(scope="module")
def groups():
    return dp.find_groups(made_fit())


def test_the_report_is_self_contained_and_labels_stay_text(tmp_path):
    nodes = np.array([f"<script>{i}</script> $\\x$ 日" for i in range(30)], object)
    snapshots = np.array(["<img src=x>", "$^$", "{{ 1 }}"], object)
    network = dataclasses.replace(NETWORK, nodes=nodes, snapshots=snapshots)
    fit = dataclasses.replace(made_fit(network, memberships(TRUTH)), method="online")
    dp.write_report(fit, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.values("h2", "id") == ["findings", "verdict", "data", "model", "groups", "checks", "traces"]
    images = page.values("img", "src")
    assert len(images) == 10 and all(source.startswith("data:image/png") for source in images)
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    assert "</script> $\\x$ 日" in page.text and "<img src=x>" in page.text and "approximate" in page.text
    assert not pyplot.get_fignums()


def test_the_command_reports_one_short_chain_without_groups(tmp_path, capsys):
    empty = made_fit(NETWORK.with_links([]), np.full((3, 30, K), 1e-20), num_chains=1, num_draws=2, kept=2)
    empty.save(tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    assert "Not converged" in capsys.readouterr().out
    text = Page(tmp_path / "report.html").text
    assert "No chain found a group" in text and "The rank plot is not available" in text
    assert main(["report", str(tmp_path / "nowhere")]) == 2
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "fit.nc")]) == 2


def test_a_bad_path_is_refused(groups, tmp_path):
    with pytest.raises(dp.InputError, match="name a file"):
        dp.write_report(groups.fit, tmp_path)


def test_the_adjacency_picture_shows_the_links_and_their_probabilities(groups):
    figure = plots.plot_adjacency(groups, [1], sort=False)
    links, fitted, strength = (ax.images[0].get_array() for ax in figure.axes[:3])
    assert links.sum() == 2 * (NETWORK.links[:, 0] == 1).sum()
    assert fitted[0, 1] == pytest.approx(1 - np.exp(-1.5), abs=0.03) and fitted[0, 29] < 1e-4
    np.testing.assert_array_equal(strength, groups.strength[1])


def test_a_nodes_path_is_its_strength(groups):
    (line,) = plots.plot_node(groups, 4).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), groups.strength[:, 4].max(-1), rtol=1e-5)


def test_the_flows_hold_every_member(groups):
    (ax,) = plots.plot_flows(groups.fit).axes
    assert [bar.get_height() for bar in ax.patches] == [10] * 9
    assert len(ax.collections[0].get_paths()) == 6


def test_large_networks_are_drawn_at_a_legible_size():
    network, truth = planted_network(2000, 2, 4)
    large = dp.find_groups(made_fit(network, 0.1 * memberships(truth), num_chains=1, kept=2))
    assert plots.plot_adjacency(large).axes[0].images[0].get_array().shape == (250, 250)
    assert plots.plot_memberships(large).axes[0].images[0].get_array().shape == (250, 2)
