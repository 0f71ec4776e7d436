import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import jax
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.inference.runner.executors import map_jobs
from dpgm_ppl.inference.runner.run import Run


@pytest.mark.parametrize("x64", [False, True])
def test_jobs_return_in_order_and_in_the_callers_precision(x64):
    with jax.enable_x64(x64):
        results = list(map_jobs(lambda job: (job, jax.dtypes.canonicalize_dtype(float)), range(9)))
    assert results == [(job, "float64" if x64 else "float32") for job in range(9)]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_pool_that_would_fork_is_refused(refit):
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(dp.InputError, match="spawn"):
        refit(executor=pool)


def test_a_missing_dask_names_its_extra(refit, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dp.InputError, match=r"pip install .*\[dask\]"):
        refit(executor="tcp://127.0.0.1:0")


def test_a_scheduler_that_does_not_answer(refit, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("dpgm_ppl.inference.runner.cluster.CONNECT_SECONDS", 2)
    with socket.socket() as deaf, pytest.raises(dp.InputError, match="Cannot reach a Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        refit(executor=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("jobs_before", [0, pytest.param(20, marks=pytest.mark.slow)])
def test_dask_gives_the_same_draws_and_survives_a_killed_worker(small_fit, refit, monkeypatch, jobs_before):
    distributed = pytest.importorskip("distributed")
    stored, store = [], Run._store
    monkeypatch.setattr(Run, "_store", lambda *args: stored.append(store(*args)))
    monkeypatch.setattr("dpgm_ppl.inference.fitting._REMOTE_SECONDS", 0 if jobs_before else 1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    local["scheduler_kwargs"]["dashboard_address"] = "127.0.0.1:0"  # its health pages, which cannot be off
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        address, scheduler = cluster.scheduler_address, cluster.scheduler
        with monkeypatch.context() as briefly, pytest.raises(dp.InputError, match="no workers"):
            briefly.setattr("dpgm_ppl.inference.runner.cluster.WORKER_SECONDS", 0.2)
            refit(executor=address)
        flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags, "--no-nanny"]
        workers = {name: subprocess.Popen([*command, "--nthreads", "1", "--name", name]) for name in "ab"}
        finished = threading.Event()

        def kill_a_busy_worker():
            while not finished.wait(0.005):
                for worker in list(scheduler.workers.values()):
                    if worker.processing and len(stored) >= jobs_before:
                        return workers[worker.name].kill()

        killer = threading.Thread(target=kill_a_busy_worker)
        try:
            cluster.wait_for_workers(2, timeout=120)
            killer.start()
            remote = refit(executor=address)
            assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
        finally:
            finished.set()
            for worker in workers.values():
                worker.kill()
                worker.wait()
    xr.testing.assert_identical(remote.idata, small_fit.idata)


@pytest.mark.slow
def test_a_process_pool_gives_the_same_draws(small_fit, refit):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(refit(executor=pool).idata, small_fit.idata)


@pytest.mark.slow
def test_two_devices_give_the_same_draws(small_fit, tmp_path):
    small_fit.save(tmp_path / "one")
    script = """
import jax, dpgm_ppl as dp
used, put = set(), jax.device_put
jax.device_put = lambda value, device: used.add(device) or put(value, device)
one = dp.load("one")
dp.fit(one.model, one.network, num_chains=2, num_warmup=30, num_samples=300, seed=1, out="two")
assert len(used) == 2
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True, timeout=600)
    xr.testing.assert_identical(dp.load(tmp_path / "two").idata, small_fit.idata)
