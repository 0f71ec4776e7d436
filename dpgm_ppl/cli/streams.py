"""Output in an encoding that lacks some characters, as when Windows redirects it."""

import codecs
import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dpgm_ppl.errors import DPGMWarning

_HANDLER = "dpgm_ppl.spell"
_SPELLINGS = {
    "φ": "phi",
    "Λ": "Lambda",
    "λ": "lambda",
    "Σ": "sum",
    "ⱼ": "_j",
    "ᵀ": "'",
    "²": "^2",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "–": "-",
    "…": "...",
}


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    """The symbols of a formula get their names, and any other text an escape."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    if set(lacking) <= _SPELLINGS.keys():
        return "".join(_SPELLINGS[symbol] for symbol in lacking), error.end
    return codecs.backslashreplace_errors(error)


@contextmanager
def tolerant_output() -> Iterator[None]:
    """Within it, no character makes standard output or standard error fail."""
    codecs.register_error(_HANDLER, _spell)
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, encoding=stream.encoding, errors=stream.errors)
                stream.reconfigure(errors=_HANDLER)
        yield


def keep_exact(labels: Iterable[Any]) -> None:
    """Turn standard output to UTF-8 if its encoding would change a label. A table must be read back."""
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    try:
        "".join(map(str, labels)).encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        message = f"The table is written in UTF-8, since {sys.stdout.encoding} cannot hold all its labels."
        warnings.warn(message, DPGMWarning, stacklevel=2)
        sys.stdout.reconfigure(encoding="utf-8")
