"""The ways to lose a run: a second writer, too little memory, a lost cluster and a damaged cache."""

import os
import subprocess
import sys
import threading
import time
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.cli.cache import drop_damaged
from dpgm_ppl.data import memory
from dpgm_ppl.inference.folders import claimed
from dpgm_ppl.inference.runner.run import Run

HOLDER = """
import sys, time
from dpgm_ppl.inference.folders import claimed
with claimed(sys.argv[1]):
    print(flush=True)
    time.sleep(600)
"""
linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


def test_a_folder_in_use_is_refused_until_its_owner_is_killed(small_fit, refit, tmp_path, capsys):
    refit(num_samples=10, out=tmp_path)
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], stdout=subprocess.PIPE) as owner:
        try:
            owner.stdout.readline()
            for write in (
                lambda: refit(out=tmp_path, overwrite=True),
                lambda: small_fit.save(tmp_path, overwrite=True),
            ):
                with pytest.raises(dp.InputError, match="in use by another run"):
                    write()
            for command in (
                ["fit", "x", "--resume"],
                ["demo"],
                ["prior"],
                ["evaluate", "x"],
                ["compare", "x", "y"],
            ):
                assert main([*command, "--out", str(tmp_path)]) == 2 and "in use" in capsys.readouterr().err
            assert dp.load(tmp_path).idata["posterior"].sizes["draw"] == 10
        finally:
            owner.kill()
    xr.testing.assert_identical(refit(out=tmp_path, resume=True).idata, small_fit.idata)
    assert os.listdir(tmp_path) == ["fit.nc"]


def test_of_two_runs_started_together_one_is_refused_and_the_other_kept(small_fit, refit, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(refit, seed=seed, out=tmp_path / "run") for seed in (1, 2)]
    (kept,), (refused,) = (
        [run for run in runs if bool(run.exception()) == failed] for failed in (False, True)
    )
    assert "choose another folder" in str(refused.exception()) and "space" not in str(refused.exception())
    xr.testing.assert_identical(dp.load(tmp_path / "run").idata, kept.result().idata)


def test_a_folder_never_has_two_owners(tmp_path):
    inside, most = [], []

    def contend(_):
        for _ in range(100):
            try:
                with claimed(tmp_path):
                    inside.append(1)
                    time.sleep(1e-4)
                    most.append(len(inside))
                    inside.pop()
            except dp.InputError:
                pass

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(4)))
    assert set(most) == {1}


@linux
def test_a_limit_on_the_process_is_heeded(tmp_path):
    (tmp_path / "links.txt").write_text("a b 0\nb c 1\n")
    command = 'ulimit -v 6000000; exec "$0" -m dpgm_ppl fit links.txt --num-groups 8000 --no-cache'
    done = subprocess.run(["sh", "-c", command, sys.executable], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "(ulimit -v): lower --num-groups" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:cpu,memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_limit_on_the_container_is_heeded(refit, tmp_path, monkeypatch, line, folder, files):
    (tmp_path / "cgroup").write_text(f"3:pids:/\n{line}\n")
    (tmp_path / folder / "step").mkdir(parents=True)
    texts = {
        files[0]: 9000,
        files[1]: 7000,
        "memory.stat": f"anon 5\nshmem 70\n{files[2]} 500\n{files[2].replace('inactive', 'active')} 300",
        f"step/{files[0]}": "max",
    }
    for name, text in texts.items():
        (tmp_path / folder / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    assert memory.free_memory()[0] == 2800
    with pytest.raises(dp.InputError, match="limit of this container"):
        refit()


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_is_named_and_the_run_resumes(small_fit, refit, tmp_path, monkeypatch, lost):
    distributed = pytest.importorskip("distributed")
    for name, seconds in {"WORKER": 1.5, "CONNECT": 2, "_LOOK": 0.2}.items():
        monkeypatch.setattr(f"dpgm_ppl.inference.runner.cluster.{name}_SECONDS", seconds)
    monkeypatch.setattr("dpgm_ppl.inference.fitting._REMOTE_SECONDS", 0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    quickly = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"})
    with quickly, distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        stored, store = [], Run._store

        def store_and_fail(*arguments):
            stored.append(store(*arguments))
            if len(stored) == 9:
                end = cluster.scheduler.close if lost == "scheduler" else cluster.workers[0].close
                threading.Thread(target=cluster.sync, args=(end,)).start()

        monkeypatch.setattr(Run, "_store", store_and_fail)
        with (
            warnings.catch_warnings(),
            pytest.raises(dp.InputError, match=f"{lost}.*sweeps so far are safe.*--resume"),
        ):
            warnings.simplefilter("ignore")
            refit(executor=cluster.scheduler_address, out=tmp_path)
    assert os.listdir(tmp_path) == ["checkpoint.nc"]
    xr.testing.assert_identical(refit(out=tmp_path, resume=True).idata, small_fit.idata)


def test_damaged_entries_of_the_cache_are_dropped_whenever_they_appear(tmp_path):
    entry = zlib.compress(os.urandom(1000))
    for name, content in {
        "whole-cache": entry,
        "cut-cache": entry[:500],
        "empty-cache": b"",
        "other": b"",
    }.items():
        (tmp_path / name).write_bytes(content)
    drop_damaged(tmp_path)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["other", "whole-cache"]
    (tmp_path / "whole-cache").write_bytes(entry[:-1])
    drop_damaged(tmp_path)
    assert not (tmp_path / "whole-cache").exists()


def test_a_truncated_entry_of_jaxs_own_is_written_again(tmp_path):
    script = """
import jax, pathlib, sys, warnings
from dpgm_ppl.cli.cache import use_compilation_cache
warnings.simplefilter("error")
for _ in range(2):
    use_compilation_cache()
    jax.clear_caches()
    jax.jit(lambda x: x + 1)(1)
    (entry,) = pathlib.Path(sys.argv[1]).glob("*lambda*-cache")
    assert len(entry.read_bytes()) > 100
    entry.write_bytes(entry.read_bytes()[:100])
"""
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert subprocess.run([sys.executable, "-c", script, tmp_path], env=os.environ | cache).returncode == 0
