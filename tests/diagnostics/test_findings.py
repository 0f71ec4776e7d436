"""What the report says, and how it and the results look in a browser and a notebook."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import demo_network, planted_network
from dpgm_ppl.diagnostics import plots
from dpgm_ppl.diagnostics.findings import findings
from dpgm_ppl.diagnostics.suggestions import suggestions
from dpgm_ppl.diagnostics.titles import fit_titles
from dpgm_ppl.inference.display.colours import shades
from dpgm_ppl.inference.display.effects import effect_words, format_effects, titled
from tests.fits import made_fit, memberships

# Lists the rows of the findings that end within the window, and the pictures that did not load.
PROBE = """<script>addEventListener("load", () => {
  const seen = [...document.querySelectorAll(".findings tr")].filter(
    row => row.getBoundingClientRect().bottom <= innerHeight);
  document.body.textContent = JSON.stringify({
    first_screen: seen.map(row => row.innerText),
    pictures: [...document.images].map(image => image.naturalWidth),
    overflow: document.documentElement.scrollWidth - innerWidth});
})</script>"""


@pytest.fixture(scope="module")
def demo():
    network, truth = demo_network()
    role = np.where((np.arange(65) < 17) | (np.arange(65) > 60), "nurse", "<b>clerk")
    people = pd.DataFrame({"node": range(65), "name": [f"P{i}" for i in range(65)], "role": role})
    return made_fit(network.with_nodes(people), memberships(truth))


def told(fit):
    groups = dp.find_groups(fit)
    return findings(groups, dp.diagnose(fit, groups=groups))


def test_the_findings_name_events_members_and_attributes(demo):
    found = told(demo)
    split, merge = found["What happened"]
    assert split.text.startswith("In snapshot 1,") and " split " in split.text and split.trust == "firm"
    assert merge.text.startswith("In snapshot 3,") and " merged " in merge.text
    (nurses,) = (each.text for each in found["The groups"] if "mostly nurse (role, 85%)" in each.text)
    assert "has 20 members throughout" in nurses and "strongest members are P" in nurses
    assert found["The groups"][-1].text.endswith("add the term match(role).")


def test_only_an_attribute_that_goes_with_the_groups_is_suggested():
    network, truth = planted_network(60, 2, 3)
    rng = np.random.default_rng(0)
    columns = {"floor": truth[0], "pay ($)": truth[0] + rng.normal(0, 0.3, 60), "luck": rng.random(60)}
    people = pd.DataFrame({"node": range(60), "team": rng.choice(list("abcdefgh"), 60), **columns})
    groups = dp.find_groups(made_fit(network.with_nodes(people), memberships(truth), kept=2))
    assert {text.split("term ")[1] for text in suggestions(groups)} == {"match(floor).", 'node("pay ($)").'}


@pytest.fixture(scope="module")
def with_effects():
    """The chains agree on a price in the millions, and differ on a team."""
    network, truth = planted_network(18, 2, 3, degree=4)
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"node": range(18), "price $": 1e6 * (np.arange(18) % 5), "team": list("ab") * 9})
    network = network.with_nodes(people)
    fit = made_fit(network, memberships(truth), kept=25)
    draws = {
        "node_price__": rng.normal(1e-7, 1e-8, (4, 400)),
        "match_team": rng.normal(0, 0.001, (4, 400)) + np.log([[3.3], [3.4], [3.5], [3.7]]),
    }
    for name, values in draws.items():
        fit.idata["posterior"][name] = xr.DataArray(values, dims=("chain", "draw"))
    model = fit.model.with_terms('node("price $") + match(team)').resolve(network)
    return dataclasses.replace(fit, model=model), people["price $"].std(ddof=0)


def test_effects_are_told_in_the_users_units_and_by_chain(with_effects):
    fit, sd = with_effects
    groups = dp.find_groups(fit)
    diagnosis = dp.diagnose(fit, groups=groups)
    found = findings(groups, diagnosis)
    price, team = found["Effects"]
    assert (
        f"(one standard deviation) in price $ at either end multiplies the rate by {np.exp(1e-7 * sd):.3g}"
        in price.text
    )
    assert "by 3.3 to 3.7, depending on the chain" in team.text and (price.trust, team.trust) == (
        "firm",
        "tentative",
    )
    assert "the rate ratio is 3.3 to 3.7, depending on the chain" in diagnosis.effects.reason
    assert diagnosis.effects.verdict == "partly" and not diagnosis.converged
    figures = [draw(fit) for draw in (plots.plot_effects, plots.plot_rank, plots.plot_trace)]
    drawn = [text.get_text() for f in figures for ax in f.axes for text in (ax.title, *ax.get_yticklabels())]
    pages = [diagnosis._repr_html_(), fit._repr_html_(), format_effects(fit), titled(fit, str(fit.model))]
    shown = str([found, diagnosis, diagnosis.advice, drawn, pages])
    assert "price__" not in shown and "match_team" not in shown and 'node("price $")' in drawn


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([3.0] * 10, "A rise of 3 in x of the pair"),
        ([3.0, -3.0] * 5, "A rise of 3 (a typical value other than 0) in x of the pair"),
        ([1.0, 2.0, 3.0] * 51, "A rise of 0.816 (one standard deviation) in x of the pair"),
    ],
    ids=["indicator", "sparse", "dense"],
)
def test_the_effect_of_a_pairs_number_is_told_for_a_usual_change(values, words):
    network, truth = planted_network(18, 2, 3, degree=4)
    source, target = np.array(np.triu_indices(18, 1))[:, : len(values)]
    network = network.with_pairs(pd.DataFrame({"source": source, "target": target, "x": values}))
    fit = made_fit(network, memberships(truth), kept=2)
    draws = np.random.default_rng(0).normal(size=(4, 400))
    fit.idata["posterior"]["pair_x"] = xr.DataArray(draws, dims=("chain", "draw"))
    fit = dataclasses.replace(fit, model=fit.model.with_terms("pair(x)").resolve(network))
    assert effect_words(fit).loc["pair_x", "subject"] == words


def test_a_pooled_interval_leaves_no_chain_out(with_effects):
    row = with_effects[0].effects(interval=0.2).loc["match_team"]
    np.testing.assert_allclose(row[["ratio_lower", "ratio_upper"]].astype(float), [3.3, 3.7], rtol=1e-3)


def test_a_group_of_one_chain_is_not_told_or_drawn_as_fact():
    network, truth = planted_network(30, 3, 3, degree=7)
    phi = np.stack([memberships(truth)] * 4)
    phi[1:, :, :, 2] = 1e-6
    fit = made_fit(network, phi)
    groups, (*firm, doubt) = dp.find_groups(fit), told(fit)["The groups"]
    assert len(firm) == 2 and doubt.trust == "weak" and "Most chains did not find 1 of" in doubt.text
    assert groups.confirmed.tolist() == [True, True, False] and shades(groups.confirmed)[2].min() > 0.6
    assert any("2?" in ax.get_title() for ax in plots.plot_memberships(groups).axes)


def test_strength_counts_a_certain_link_once():
    network, truth = planted_network(30, 3, 3, degree=9, noise_degree=0)
    groups = dp.find_groups(made_fit(network, 10 * memberships(truth), kept=4))
    np.testing.assert_allclose(groups.strength.sum(-1), 9, rtol=0.1)


def test_no_title_is_clipped(demo):
    figure = plots.plot_memberships(demo)
    figure.axes[0].set_title("A very long title " * 8)
    fit_titles(figure).draw_without_rendering()
    boxes = [ax.title.get_window_extent() for ax in figure.axes if ax.get_title()]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.width for box in boxes)
    assert not any(box.overlaps(boxes[0]) for box in boxes[1:])


def test_a_browser_shows_the_events_in_the_first_screen(demo, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    page = tmp_path / "report.html"
    dp.write_report(demo, page)
    policy = "default-src 'none';"
    text = page.read_text("utf-8").replace(policy, f"{policy} script-src 'unsafe-inline';")
    page.write_text(text.replace("</head>", f"{PROBE}</head>"), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking dump-dom"
    flags += " disable-component-update disable-sync window-size=1280,720"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(shown.stdout.split('<body class="dpgm">')[1].split("</body>")[0])
    for time, verb in ((1, " split "), (3, " merged ")):
        assert any(row.startswith(f"In snapshot {time},") and verb in row for row in seen["first_screen"])
    assert len(seen["pictures"]) == 10 and min(seen["pictures"]) > 0 and seen["overflow"] <= 0


def test_a_notebook_shows_tables_with_labels_as_text(demo, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    demo.save(tmp_path)
    lines = ["import dpgm_ppl as dp\nfit = dp.load('.')\nfit", "dp.diagnose(fit)", "dp.find_groups(fit)"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, lines)))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    fit, verdict, groups = (cell.outputs[-1]["data"]["text/html"] for cell in notebook.cells)
    assert "<th>Nodes</th>" in fit and dp.diagnose(demo).headline in verdict
    assert "mostly nurse" in groups and "<b>clerk" not in groups
