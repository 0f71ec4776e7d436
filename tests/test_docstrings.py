"""Every public name documents its arguments, result and errors, and every example in a docstring runs."""

import ast
import doctest
import functools
import importlib
import inspect
import json
import re
import textwrap
from pathlib import Path

import pytest

import dpgm_ppl as dp
from dpgm_ppl.diagnostics import plots

ROOT = Path(__file__).parent.parent
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)
# Public, but neither exported, nor imported by the manual, nor in the last release's list.
FURTHER_NAMES = (
    "dpgm_ppl:Fit.approximate",
    "dpgm_ppl.diagnostics.convergence:Diagnosis.answers",
    "dpgm_ppl.diagnostics.convergence:Diagnosis.headline",
    "dpgm_ppl.diagnostics.simulation:Simulation",
)


def docstrings(node, name):
    yield name, ast.get_docstring(node) or ""
    for child in node.body:
        if isinstance(child, DOCUMENTED):
            yield from docstrings(child, f"{name}.{child.name}")


def examples():
    """Read from the source, so that no kind of member is missed and collecting imports nothing."""
    for path in sorted((ROOT / "dpgm_ppl").rglob("*.py")):
        source = path.read_text("utf-8")
        if ">>>" in source:
            module = ".".join(path.relative_to(ROOT / "dpgm_ppl").with_suffix("").parts)
            found = docstrings(ast.parse(source), module)
            yield from (pytest.param(name, text, id=name) for name, text in found if ">>>" in text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize(("name", "text"), list(examples()))
def test_the_example_runs_and_prints_what_it_shows(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"dp": dp}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    result = runner.run(example, out=report.append)
    assert result.attempted and not result.failed, "".join(report)


def public_names():
    """Each as "module:name" or "module:Class.member"."""
    names = {*FURTHER_NAMES, *json.loads((ROOT / "tests/released/0_2/names.json").read_text("utf-8"))}
    for module in (dp, dp.terms, plots):
        names |= {f"{module.__name__}:{name}" for name in module.__all__}
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        imports = re.findall(r"^from (dpgm_ppl\S*) import ([\w, ]+)$", page.read_text("utf-8"), re.MULTILINE)
        names |= {f"{module}:{each.split()[0]}" for module, listed in imports for each in listed.split(",")}
    return sorted(name for name in names if not name.endswith(":"))


def section(text, title):
    found = re.search(rf"^{title}:\n((?: .*\n?|\n)*)", text, re.MULTILINE)
    return textwrap.dedent(found[1]).strip() if found else ""


def described(text, *titles):
    """The names that have an entry in these sections. Several may share one, as in `low, high: ...`."""
    entries = "\n".join(section(text, title) for title in titles)
    heads = re.findall(r"^(\*{0,2}\w[\w, *]*)(?: \(.*?\))?:\s+\S", entries, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def can_raise(function):
    """Whether its own body raises an error, or calls one of the functions named `check...`, which do."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError):  # a generated or built-in constructor
        return False
    calls = [ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    raises = any(isinstance(node, ast.Raise) for node in ast.walk(tree))
    return raises or any(re.search(r"\b_?check\w*$", call) for call in calls)


def omissions(found, owner=None):
    """What the docstring of a function, a class or a property lacks."""
    text = inspect.cleandoc(found.__doc__ or "") if inspect.isclass(found) else inspect.getdoc(found) or ""
    lacking = [] if text and not text.splitlines()[0].endswith(":") else ["a summary"]
    has_example = ">>>" in section(text, "Examples?")
    if isinstance(found, property | functools.cached_property):
        return lacking + ["an Example"] * (not has_example and ">>>" not in (owner.__doc__ or ""))
    lacking += ["an Example"] * (not has_example)
    if inspect.isclass(found) and issubclass(found, Exception):
        return lacking
    signature = inspect.signature(found)
    arguments = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    if inspect.isclass(found):
        arguments -= described(text, "Args", "Attributes")
        bodies = [found.__init__, getattr(found, "__post_init__", None)]
    else:
        arguments -= described(text, "Args")
        bodies = [found]
        if signature.return_annotation not in (None, "None") and not section(text, "(?:Returns|Yields)"):
            lacking.append("Returns")
    if any(map(can_raise, bodies)) and not section(text, "Raises"):
        lacking.append("Raises")
    return lacking + [f"the argument {name}" for name in sorted(arguments)]


@pytest.mark.parametrize("name", public_names())
def test_a_public_name_is_documented(name):
    module, path = name.split(":")
    *classes, last = path.split(".")
    owner = functools.reduce(getattr, classes, importlib.import_module(module))
    if not classes and not hasattr(owner, last):
        importlib.import_module(f"{module}.{last}")
    found = None if last in getattr(owner, "__dataclass_fields__", ()) else getattr(owner, last)
    if inspect.ismodule(found):
        assert found.__doc__
    elif callable(found) or isinstance(found, property | functools.cached_property):
        assert not (lacking := omissions(found, owner)), f"{name} lacks {', '.join(lacking)}"
    else:
        mentioned = last in re.findall(r"\w+", owner.__doc__)
        assert mentioned, f"{name} is not mentioned in the docstring of its class"


def test_each_omission_is_noticed():
    def halve(value: int, *, exact: bool) -> int:
        """Halve a number.

        Args:
            value: the number. It must be even if
                exact: is true.
        """
        if exact and value % 2:
            raise ValueError(value)
        return value // 2

    assert omissions(halve) == ["an Example", "Returns", "Raises", "the argument exact"]
