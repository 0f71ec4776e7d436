"""One small model and one shape of network, so that these tests compile the sweep once."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

import dpgm_ppl as dp

LABELS = ["ann", "007", "NA", "New York", "é", "=1+1"]


@pytest.fixture(scope="session")
def small_model():
    return dp.DPGM(num_groups=8)


@pytest.fixture(scope="session")
def small_network():
    links = np.triu(np.random.default_rng(0).random((3, 6, 6)) < 0.4, 1)
    return dp.DynamicNetwork.from_array(links, nodes=LABELS, snapshots=[2001, 2002, 2003])


@pytest.fixture(scope="session")
def refit(small_model, small_network):
    """`dp.fit` as it made `small_fit`, but for the arguments that are given."""
    usual = {"num_chains": 2, "num_warmup": 30, "num_samples": 300, "seed": 1, "progress": False}

    def fit(model=small_model, network=small_network, **changes):
        return dp.fit(model, network, **usual | changes)

    return fit


@pytest.fixture(scope="session")
def small_fit(refit):
    return refit()


class Inline(Executor):
    """Runs each job at once, and raises `error` in place of the job after the first `limit`."""

    def __init__(self, limit=np.inf, error=KeyboardInterrupt):
        self.left, self.error = limit, error

    def submit(self, function, /, *args, **kwargs):
        self.left -= 1
        if self.left < 0:
            raise self.error
        future = Future()
        future.set_result(function(*args, **kwargs))
        return future


@pytest.fixture
def inline(monkeypatch):
    """The class `Inline`, with rounds of one sweep, so that a number of jobs is a number of sweeps."""
    monkeypatch.setattr("dpgm_ppl.inference.fitting._REMOTE_SECONDS", 0)
    return Inline
