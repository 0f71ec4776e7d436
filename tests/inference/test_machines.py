"""Machines unlike this one: without locks or room, with a GPU, or with output in a code page."""

import errno
import io
import os
import shutil
import subprocess
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import psutil
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.inference import locks, storage
from dpgm_ppl.inference.folders import claimed
from dpgm_ppl.inference.runner import cluster
from dpgm_ppl.inference.runner.executors import map_jobs, open_executor
from dpgm_ppl.numerics import devices
from dpgm_ppl.numerics.fusing import FUSING
from tests.fits import made_fit, memberships


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def claim(folder):
    with claimed(folder):
        pass


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing(errno.ENOLCK))


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EACCES])
def test_a_folder_without_locks_still_has_one_writer(monkeypatch, tmp_path, code):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing(code))
    with claimed(tmp_path / "run"), ThreadPoolExecutor(1) as other:
        assert "in use by another run" in str(other.submit(claim, tmp_path / "run").exception())
    claim(tmp_path / "run")
    assert not os.listdir(tmp_path)


def test_a_marker_holds_until_its_process_ends(no_locks, tmp_path):
    with claimed(tmp_path):
        (own,) = os.listdir(tmp_path)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as owner:
        began = psutil.Process(owner.pid).create_time()
        marker = f"{own.rsplit('-', 2)[0]}-{owner.pid}"
        (tmp_path / f"{marker}-{began - 100:.0f}").touch()  # of an earlier process with that number
        claim(tmp_path)
        (tmp_path / f"{marker}-{began:.0f}").touch()
        with pytest.raises(dp.InputError, match="in use by another run"):
            claim(tmp_path)
        owner.kill()
    claim(tmp_path)
    assert not os.listdir(tmp_path)


def test_the_marker_of_another_machine_is_a_warning(no_locks, tmp_path):
    (tmp_path / ".dpgm-lock-elsewhere-1-1").touch()
    with pytest.warns(dp.DPGMWarning, match="another machine"):
        claim(tmp_path)
    assert not os.listdir(tmp_path)


def test_on_windows_the_lock_file_goes_once_it_is_closed(tmp_path, monkeypatch):
    def remove(file):
        if os.path.realpath(file) not in [os.path.realpath(x.path) for x in psutil.Process().open_files()]:
            file.unlink(missing_ok=True)

    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(locks, "_remove", remove)
    claim(tmp_path)
    assert not os.listdir(tmp_path)


def test_a_fit_is_saved_without_locks_or_fsync_and_past_a_reader(small_fit, no_locks, tmp_path, monkeypatch):
    replace, answers = Path.replace, [failing(errno.EACCES)]
    monkeypatch.setattr(Path, "replace", lambda *paths: (answers.pop() if answers else replace)(*paths))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    monkeypatch.setattr(storage, "_PAUSES", (0,))
    small_fit.save(tmp_path)
    xr.testing.assert_identical(dp.load(tmp_path).idata, small_fit.idata)


def test_a_folder_that_cannot_take_the_fit_is_refused_before_any_sweep(refit, inline, tmp_path, monkeypatch):
    run = {"out": tmp_path, "overwrite": True, "executor": inline(0, SystemError)}
    with monkeypatch.context() as briefly, pytest.raises(dp.InputError, match=r"needs about 0\.6 MB"):
        briefly.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(total=10**9, free=10**5))
        refit(**run)
    (tmp_path / "fit.nc").mkdir()
    with pytest.raises(dp.InputError, match="is a folder, where the run needs a file"):
        refit(**run)


def in_code_page(monkeypatch, encoding, *arguments):
    """The bytes that a command writes when standard output has this encoding."""
    out = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    monkeypatch.setattr(sys, "stdout", out)
    assert main(list(map(str, arguments))) == 0
    assert (out.encoding, out.errors) == (encoding, "strict")
    return out.buffer.getvalue()


@pytest.mark.parametrize(("encoding", "dot"), [("cp1252", "·"), ("ascii", "*")])
def test_a_command_spells_out_what_the_output_cannot_hold(monkeypatch, encoding, dot):
    monkeypatch.setattr("dpgm_ppl.cli.prior.run", lambda _: print(dp.DPGM.recommended(), "李"))
    text = in_code_page(monkeypatch, encoding, "prior").decode(encoding)
    assert f"{dot} (phi[t,m]' Lambda phi[t,n] + sum_j memory" in text and text.endswith("\\u674e\n")


@pytest.mark.parametrize(("label", "written"), [("é", "cp1252"), ("李φ", "utf-8")])
def test_predictions_keep_their_labels_in_any_code_page(monkeypatch, tmp_path, capsys, label, written):
    network = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["a", "b", label], 1)
    made_fit(network, memberships(network.present * 0), num_chains=1, num_draws=2, kept=2).save(tmp_path)
    assert f"a,{label}," in in_code_page(monkeypatch, "cp1252", "predict", tmp_path).decode(written)
    assert ("written in UTF-8" in capsys.readouterr().err) == (written == "utf-8")


@pytest.fixture
def gpu(monkeypatch):
    """A list of devices in which a GPU is the default. Nothing can run on that one."""
    found = {"gpu": [types.SimpleNamespace(platform="gpu")], "cpu": jax.local_devices(backend="cpu")}

    def local_devices(backend="gpu"):
        if backend not in found:
            raise RuntimeError(f"Unknown backend {backend}")
        return found[backend]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    return found


def test_chains_go_to_a_gpu_only_if_asked(gpu):
    def chosen():
        return next(map_jobs(lambda _: (devices.chain_devices(), devices.current_platform()), [0]))

    assert chosen() == (gpu["cpu"], "cpu")
    with jax.default_device("gpu"):
        assert chosen() == (gpu["gpu"], "gpu")
    del gpu["cpu"]
    assert chosen() == (gpu["gpu"], "gpu")


def test_a_fit_beside_a_gpu_runs_its_fused_sweep_on_the_cpu(small_fit, refit, gpu):
    assert next(map_jobs(FUSING.works, [None])) == FUSING.on
    short = refit(num_samples=5)
    xr.testing.assert_equal(short.idata["posterior"]["r"], small_fit.idata["posterior"]["r"][:, :5])


LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}


def test_an_adaptive_cluster_scales_up_from_no_workers():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOCAL) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="50ms")
        assert list(map_jobs(abs, [-1, -2], adaptive.scheduler_address)) == [1, 2]


def test_the_wait_for_workers_needs_a_job_and_is_longer_in_a_queue():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, scheduler_sync_interval="1h", **LOCAL) as empty,
        open_executor(empty.scheduler_address) as pool,
        warnings.catch_warnings(action="ignore"),
    ):
        assert pool._fault() == ("", 0)
        job = pool.submit(abs, -1)
        assert pool._fault()[1] == cluster.WORKER_SECONDS and "no workers" in pool._fault()[0]
        empty.scheduler.set_metadata(["cluster-manager-info"], {"type": "dask_jobqueue.slurm.SLURMCluster"})
        assert pool._fault()[1] == 20 * cluster.WORKER_SECONDS
        job.cancel()
