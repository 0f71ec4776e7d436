"""`dpgm evaluate FILE`: one model on held-out pairs or on forecasts."""

import argparse
from pathlib import Path

from dpgm_ppl.cli.compare import add_scoring_arguments, score
from dpgm_ppl.cli.inputs import add_input_arguments
from dpgm_ppl.cli.options import add_model_arguments, model_from, model_name


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    add_model_arguments(parser)
    add_scoring_arguments(parser)


def run(args: argparse.Namespace) -> None:
    score({Path(model_name(args)).stem: model_from(args)}, args)
