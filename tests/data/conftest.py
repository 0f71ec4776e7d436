import argparse
import re
import shlex
from pathlib import Path

import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli.inputs import add_input_arguments, read_input


def pytest_collection_modifyitems(items):
    """A test of reading that expects a warning must say so."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings("error::dpgm_ppl.errors.DPGMWarning"), append=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="links.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: dp.read_edges(write(content), **options)


@pytest.fixture
def rows():
    """A network's links as tuples of labels."""
    return lambda network: list(network.to_frame().itertuples(index=False, name=None))


@pytest.fixture
def links():
    """A network's links in a line, such as `0: a-b b-c; 1: a-c`. A count other than 1 follows a star."""

    def links(network):
        frame = network.to_frame()
        mark = ">" if network.directed or network.bipartite else "-"
        texts = {}
        for source, target, time, *weight in frame.itertuples(index=False):
            ends = map(str, (source, target)) if mark == ">" else sorted(map(str, (source, target)))
            texts.setdefault(time, []).append(mark.join(ends) + "".join(f"*{w}" for w in weight if w != 1))
        return "; ".join(f"{time}: {' '.join(sorted(each))}" for time, each in texts.items())

    return links


@pytest.fixture
def command(write):
    """Read a file as a command with these flags does."""
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    return lambda content, flags="": read_input(
        parser.parse_args([str(write(content)), *shlex.split(flags)]), True
    )


@pytest.fixture
def advised(command):
    """Expect a refusal that names its cause, and read the file again with the first flag that it advises."""

    def advised(content, flags, cause):
        with pytest.raises(dp.InputError, match=cause) as error:
            command(content, flags)
        assert "\n" not in str(error.value)
        flag = r"--(?:bipartite|skip-incomplete|na-values=\S+|[a-z-]+ (?:'.'|[\w%,]+))"
        return command(content, f"{flags} {re.findall(f'(?:[Pp]ass|with) ({flag})', str(error.value))[0]}")

    return advised
