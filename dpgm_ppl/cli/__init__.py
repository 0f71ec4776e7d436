"""The `dpgm` command.

Each subcommand is a module with `configure(parser)` and `run(args)`. These import the numerical
libraries inside `run`, so that `--help` answers at once.
"""

import argparse
import errno
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Any, NoReturn

from dpgm_ppl import __version__
from dpgm_ppl.cli.streams import tolerant_output
from dpgm_ppl.errors import InputError

COMMANDS = {
    "demo": "fit a small synthetic network and draw the result",
    "inspect": "show how a file is read, and what a fit would cost",
    "fit": "fit a model; write the fit, groups.csv and report.html",
    "report": "write the report of a saved fit",
    "predict": "give link probabilities, or the likeliest missing or next links",
    "prior": "simulate networks from a model's prior",
    "simulate": "simulate one network under known parameters",
    "evaluate": "score one model on held-out pairs or forecasts",
    "compare": "score several models on the same held-out data",
}
_DESCRIPTIONS = {
    "demo": "Fit a small synthetic network in which one group splits and two merge. Print the events that "
    "the fit finds and its diagnosis of convergence, and write a figure and a report.",
    "inspect": "Show how a file is read as a network, what was merged or dropped, and the links in each "
    "snapshot. Estimate the time and memory of a default fit.",
    "fit": "Sample a model's posterior by MCMC. Write the draws, the nodes' groups (groups.csv) and a report "
    "(report.html), and print the effects of any covariates and the diagnosis of convergence.",
    "report": "Write the HTML report of a saved fit, and print its diagnosis of convergence.",
    "predict": "From a saved fit, give the probability of a link for the pairs that you list, or list the "
    "most probable missing or future links.",
    "prior": "Check a prior: simulate networks from it, and summarise their statistics. With FILE they have "
    "the size of that network, and are compared with it.",
    "simulate": "Simulate one network with parameters that you choose, in files that `dpgm fit` reads. With "
    "FILE it has the nodes and snapshots of that network.",
    "evaluate": "Score how well one model predicts held-out pairs, or forecasts the last snapshots.",
    "compare": "Score how well several models predict the same held-out pairs, or forecast the same "
    "snapshots.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="dpgm", description="Bayesian analysis of networks that change over time.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=_DESCRIPTIONS[name])
        if name in argv[:1]:
            module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _claim(args: argparse.Namespace) -> AbstractContextManager[None]:
    """The folder that the command writes into is its own until it ends."""
    if args.command == "report" or getattr(args, "out", None) is None:
        return nullcontext()
    from dpgm_ppl.inference.folders import claimed

    return claimed(args.out)


def _say(kind: str, message: object) -> None:
    print(f"dpgm: {kind}:", " ".join(str(message).splitlines()), file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports one as an invalid argument, without the name of a file."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. Returns 0, 2 after a user's mistake, or 130 after Ctrl-C."""
    try:
        with warnings.catch_warnings(), tolerant_output():
            warnings.showwarning = _show_warning
            args = _parse(sys.argv[1:] if argv is None else argv)
            with _claim(args):
                return args.run(args) or 0
    except (InputError, OSError) as error:
        if _is_closed_pipe(error):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        _say("error", error)
        return 2
    except MemoryError:
        _say("error", "Out of memory: ask for fewer nodes, snapshots, groups, chains or draws.")
        return 2
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130


def _command() -> NoReturn:
    """`main` as a process. After Ctrl-C all is saved, so it does not wait for a compiler or a running job."""
    status = main()
    if status == 130:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    raise SystemExit(status)
