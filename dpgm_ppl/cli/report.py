"""`dpgm report`: write the report of a saved fit, and print the verdict."""

import argparse
import sys
from pathlib import Path

from dpgm_ppl.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_folder", metavar="FOLDER", help="a folder made by `dpgm fit` or Fit.save")
    parser.add_argument("--out", metavar="FILE", help="the page to write (default: report.html in FOLDER)")


def run(args: argparse.Namespace) -> None:
    source = Path(args.run_folder).expanduser()
    folder = source.parent if source.is_file() else source
    page = Path(args.out).expanduser() if args.out else folder / "report.html"
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out names the page to write, not {page}: give a file that ends in .html.")

    from dpgm_ppl.diagnostics.convergence import diagnose
    from dpgm_ppl.diagnostics.report import write_report
    from dpgm_ppl.inference.groups.consensus import find_groups
    from dpgm_ppl.inference.loading import load

    fit = load(source)
    groups = find_groups(fit)
    diagnosis = diagnose(fit, groups=groups)
    write_report(fit, page, diagnosis=diagnosis, groups=groups)
    print(f"Wrote {page}", file=sys.stderr)
    print(diagnosis)
