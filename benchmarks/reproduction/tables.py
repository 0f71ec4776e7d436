"""The Markdown tables, made from whichever cells are finished."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.reproduction import paper
from benchmarks.reproduction.cells import LABELS, TAUS, Cell, applies
from dpgm_ppl.evaluation.jobs import Outcome, score_baselines
from dpgm_ppl.evaluation.result import LEVEL, TITLES
from dpgm_ppl.evaluation.scores import mean_and_error

_AREAS = ("auc_roc", "auc_pr")  # in the order of paper.SCORES
_Outcomes = dict[str, list[Outcome]]


def link_tables(args: argparse.Namespace) -> str:
    lines = [
        "## Link prediction",
        f"20% of each snapshot's pairs are hidden. Every model has K = {args.num_groups} and "
        f"{args.num_chains} chains: {args.num_warmup:,} + {args.num_samples:,} sweeps on the small networks, "
        f"and {args.large_warmup:,} + {args.large_samples:,} on {' and '.join(paper.LARGE)}. "
        "Scores are means ± one standard error. The last column counts the fits that `diagnose` calls "
        "converged, and those whose pooled predictions it calls stable.",
        "**Our networks are stand-ins for the paper's.** Its figures come from other data, with K = N/2 and "
        "2,000 + 1,000 sweeps, so compare the order of the models and not the values.",
    ]
    for name in args.networks:
        cells = [Cell(name, model, args) for model in LABELS if applies(model, name)]
        outcomes = {cell.model: saved for cell in cells if (saved := cell.saved())}
        if outcomes:
            network = cells[0].network()
            outcomes |= score_baselines(network, cells[0].splits(network))
            size = (
                f"{network.num_nodes:,} nodes, {network.num_snapshots} snapshots, {network.num_links:,} links"
            )
            stands = f"; stands in for {paper.STANDS_FOR[name]}" if name in paper.STANDS_FOR else ""
            lines += [f"### {name}", f"{size}{stands}.", _link_table(name, outcomes)]
            lines.append("\n".join(f"- {line}" for line in [*_losses(outcomes), *_reversals(name, outcomes)]))
    return "\n\n".join(lines) + "\n"


def tau_table(args: argparse.Namespace, networks: Iterable[str]) -> str:
    rows = []
    for name in networks:
        outcomes = {model: Cell(name, model, args, single=True).saved() for model in TAUS}
        for model, own in outcomes.items():
            if own and (middle := outcomes["paper"]):
                gap = "" if model == "paper" else "{:+.3f} ± {:.3f}".format(*_gap(own, middle, "auc_pr"))
                rows.append([name, f"{TAUS[model]:g}", *(_score(own, metric) for metric in _AREAS), gap])
    header = ["network", "τ", "AUC-ROC", "AUC-PR", "AUC-PR less that of τ = 1"]
    intro = "The paper's priors on the first split. The paper reports similar results for the three values."
    return f"## Sensitivity to τ\n\n{intro}\n\n{_markdown(header, rows)}\n"


def timing_table(args: argparse.Namespace) -> str:
    models = [model for model in LABELS if model != "boosting"]

    def entry(name: str, model: str) -> str:
        path = Cell(name, model, args).timing_path()
        theirs = paper.SECONDS.get(name, {}).get(model)
        ours = f"{1000 * float(path.read_text()):.1f}" if path.exists() else "-"
        return ours + (f" ({1000 * theirs:,.0f})" if theirs else "")

    rows = [[LABELS[model], *(entry(name, model) for name in args.networks)] for model in models]
    intro = (
        f"Milliseconds for one sweep of one chain on one core, with K = {args.num_groups} and 20% of pairs "
        "hidden. The paper's times are in brackets: they are for Matlab at 2.7 GHz, other data and K = N/2, "
        "so their ratio to ours is not a speed-up."
    )
    return f"## Time a sweep\n\n{intro}\n\n{_markdown(['model', *args.networks], rows)}\n"


def _link_table(name: str, outcomes: _Outcomes) -> str:
    printed, rows = paper.SCORES.get(name), []
    for model, own in sorted(outcomes.items(), key=lambda item: -_values(item[1], "auc_pr")[:, 0].mean()):
        row = [LABELS.get(model, model), str(len(own)), *(_score(own, metric) for metric in _AREAS)]
        if printed:
            row += [f"{value:.3f}" for value in printed[model]] if model in printed else ["", ""]
        counts = (sum(one.facts[fact] for one in own) for fact in ("converged", "predictions_stable"))
        rows.append([*row, ", ".join(map(str, counts)) if own[0].facts else ""])
    theirs = ["paper's AUC-ROC", "paper's AUC-PR"] if printed else []
    return _markdown(["model", "splits", "AUC-ROC", "AUC-PR", *theirs, "converged, stable"], rows)


def _losses(outcomes: _Outcomes) -> Iterable[str]:
    if "plain" not in outcomes:
        return
    for metric in _AREAS:
        gaps = {model: _gap(own, outcomes["plain"], metric) for model, own in outcomes.items()}
        ahead = [f"{LABELS.get(model, model)} ({_by(*gap)})" for model, gap in gaps.items() if gap[0] > 0]
        verdict = f"is behind {'; '.join(ahead)}" if ahead else "is first"
        yield f"{TITLES[metric]}: the plain model {verdict}."


def _reversals(name: str, outcomes: _Outcomes) -> Iterable[str]:
    printed = {model: scores for model, scores in paper.SCORES.get(name, {}).items() if model in outcomes}
    for column, metric in enumerate(_AREAS if len(printed) > 1 else ()):
        turned = [
            f"{LABELS[lower]} is above {LABELS[upper]} ({_by(*gap)})"
            for upper, lower in itertools.permutations(printed, 2)
            if printed[upper][column] > printed[lower][column]
            and (gap := _gap(outcomes[lower], outcomes[upper], metric))[0] > 0
        ]
        verdict = f"does not hold: {'; '.join(turned)}" if turned else "holds"
        yield f"{TITLES[metric]}: the paper's order {verdict}."


def _by(gap: float, error: float) -> str:
    return f"by {gap:.3f} ± {error:.3f}" + ", level" * (gap <= LEVEL * error)


def _gap(first: list[Outcome], second: list[Outcome], metric: str) -> tuple[float, float]:
    """The paired difference on the splits that both have."""
    shared = min(len(first), len(second))
    return mean_and_error(_values(first[:shared], metric) - _values(second[:shared], metric))


def _values(outcomes: list[Outcome], metric: str) -> np.ndarray:
    return np.array([outcome.scores["all"][metric] for outcome in outcomes])


def _score(outcomes: list[Outcome], metric: str) -> str:
    return "{:.3f} ± {:.3f}".format(*mean_and_error(_values(outcomes, metric)))


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
