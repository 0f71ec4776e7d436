"""`dpgm fit`: write the fit, then groups.csv and report.html, and print the verdict."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpgm_ppl.cli.inputs import add_input_arguments, read_input
from dpgm_ppl.cli.options import add_model_arguments, add_run_arguments, model_from, run_options
from dpgm_ppl.errors import DPGMWarning, InputError

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.inference.result import Fit
    from dpgm_ppl.models.base import NetworkModel

_GROUPS_FILE, _REPORT_FILE = "groups.csv", "report.html"
_TIME = re.compile(r"[-+]?\d[-+\d/.: TZ]*")
_WHY_STOPPED = {
    "agreement": "The run stopped because the chains passed the convergence diagnostics.",
    "time": "The run stopped because it reached its time limit (--max-seconds).",
}


class _Start(argparse.Action):
    """Tells the folder of a fit from a time. What is written as a number or a date is always a time."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, *_: Any, **__: Any) -> None:
        value = str(values)
        exists = os.path.exists(os.path.expanduser(value))
        if exists and _TIME.fullmatch(value):
            message = f"--start {value} is read as a time. For the folder of that name, write ./{value}."
            warnings.warn(message, DPGMWarning, stacklevel=1)
            exists = False
        setattr(namespace, "start_fit" if exists else "start", value)


def configure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="FOLDER", default="run", help="where to write (default: run)")
    again = group.add_mutually_exclusive_group()
    again.add_argument(
        "--resume",
        action="store_true",
        help="continue the run in FOLDER; a larger --num-samples extends it",
    )
    again.add_argument("--overwrite", action="store_true", help="replace the run in FOLDER")
    add_model_arguments(parser)
    add_run_arguments(parser)
    add_input_arguments(parser)
    parser.add_argument_group("where to start", conflict_handler="resolve").add_argument(
        "--start",
        metavar="FOLDER|TIME",
        action=_Start,
        help="either the folder of an earlier fit to the first snapshots, or a time. With a folder, the "
        "chains start where those of that fit ended, and its model is the default. With a time, earlier "
        "links are left out and the windows start there. Give the flag twice for both",
    )
    parser.set_defaults(start_fit=None)


def run(args: argparse.Namespace) -> int:
    from dpgm_ppl.inference.fitting import fit
    from dpgm_ppl.inference.loading import load
    from dpgm_ppl.models.relational import Relational

    options = run_options(args)
    folder = Path(args.out).expanduser()
    earlier = _check_folder(folder, args)
    if args.start_fit is not None:
        options["start"] = start = load(args.start_fit)
        earlier = earlier or start.model
        args.num_groups = start.model.num_groups if args.num_groups is None else args.num_groups
    model = model_from(args, earlier.base if isinstance(earlier, Relational) else earlier)
    network = _read(args)
    try:
        with _termination_as_interrupt():
            result = fit(model, network, out=folder, resume=args.resume, overwrite=args.overwrite, **options)
        stopped = result.interrupted
    except KeyboardInterrupt:
        stopped = True
    if stopped:
        print("dpgm: stopped: run the command with --resume to continue.", file=sys.stderr)
        return 130
    print(f"Saved the fit in {folder}", file=sys.stderr)
    if result.stopped_for is not None:
        print(_WHY_STOPPED[result.stopped_for])
    try:
        _write_results(result, folder)
    except (InputError, OSError, MemoryError) as error:
        raise InputError(
            f"The fit is safe in {folder}, but its groups and report are not all written; --resume writes "
            f"them without sampling again. The cause: {str(error) or 'out of memory'}"
        ) from error
    return 0


def _read(args: argparse.Namespace) -> DynamicNetwork:
    """The network. A --start that is no time may be a mistyped folder."""
    try:
        return read_input(args)
    except InputError as error:
        if "--start" not in str(error) or args.start is None or _TIME.fullmatch(args.start):
            raise
        raise InputError(f"{error} Nor is there a folder {args.start!r} with a fit to start from.") from error


def _check_folder(folder: Path, args: argparse.Namespace) -> NetworkModel | None:
    """Refuse to replace results unasked. Returns the resumed run's model, unless --model names one."""
    from dpgm_ppl.inference.loading import read_fit
    from dpgm_ppl.inference.runner.checkpoints import Checkpoints

    checkpoints = Checkpoints(folder)
    saved = checkpoints.newest()
    if args.resume and saved is not None:
        return None if args.model else read_fit(saved).model
    if not args.overwrite:
        checkpoints.check_unused()
        for path in (folder / _GROUPS_FILE, folder / _REPORT_FILE):
            if path.exists():
                raise InputError(f"{path} exists: replace it (--overwrite), or choose another folder.")
    return None


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Batch systems end a job with SIGTERM. Treat it as Ctrl-C, so that a checkpoint is written."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _write_results(result: Fit, folder: Path) -> None:
    from dpgm_ppl.diagnostics.convergence import diagnose
    from dpgm_ppl.diagnostics.report import write_report
    from dpgm_ppl.inference.display.effects import format_effects
    from dpgm_ppl.inference.groups.consensus import find_groups

    for name in (_GROUPS_FILE, _REPORT_FILE):  # those of an earlier fit must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    groups = find_groups(result)
    groups.to_csv(folder / _GROUPS_FILE)
    diagnosis = diagnose(result, groups=groups)
    write_report(result, folder / _REPORT_FILE, diagnosis=diagnosis, groups=groups)
    print(f"Wrote {folder / _GROUPS_FILE} and {folder / _REPORT_FILE}", file=sys.stderr)
    if "effects" in diagnosis.by_name:
        print(format_effects(result), end="\n\n")
    print(diagnosis)
