"""A run with every term, killed again and again."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from tests.covariates import described

EVERY_TERM = (
    "activity + burst + level + group_level + memory + reciprocity + closure + match(team) + mix(role)"
    " + node(age) + pair(near)"
)
RUN = {"num_chains": 2, "num_warmup": 300, "num_samples": 300, "progress": False}
# Checkpoints follow each other at once, so that many kills fall within a write.
SCRIPT = """
import sys, dpgm_ppl as dp
from dpgm_ppl.inference import fitting
from dpgm_ppl.inference.runner import checkpoints
from tests.inference.test_kills import RUN, case
checkpoints._LEAST_SECONDS = checkpoints._WORK_PER_WRITE = 0
fitting._LOCAL_SECONDS = 0.002
dp.fit(*case(), out=sys.argv[1], resume=True, **RUN)
"""


def case():
    links = planted_network(12, 4, 2, degree=4).network.to_array()
    links = links * (np.random.default_rng(0).random(links.shape) < 0.8)
    network = described(dp.DynamicNetwork.from_array(links, directed=True)).hold_out(0.1)
    return dp.DPGM(3, terms=EVERY_TERM, weights="diagonal"), network


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_a_run_killed_at_random_moments_resumes_to_the_same_draws(tmp_path, request):
    whole, checkpoint, rng = dp.fit(*case(), **RUN), tmp_path / "checkpoint.nc", np.random.default_rng(0)

    def written():
        return checkpoint.stat().st_mtime_ns if checkpoint.exists() else 0

    for pause in rng.uniform(0, 0.6, 4):
        before = written()
        with subprocess.Popen([sys.executable, "-c", SCRIPT, tmp_path], cwd=request.config.rootpath) as run:
            while written() == before and run.poll() is None:
                time.sleep(0.01)
            time.sleep(pause)
            run.kill()
        assert run.returncode == -signal.SIGKILL
    xr.testing.assert_identical(dp.fit(*case(), out=tmp_path, resume=True, **RUN).idata, whole.idata)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
