from pathlib import Path

import pytest

import dpgm_ppl as dp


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
