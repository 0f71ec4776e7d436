"""Compiled code is kept in memory and on disk, within bounds, and never serves another program."""

import os
import signal
import sys
import threading

import jax
import numpy as np
import pytest
from jax.stages import Lowered

import dpgm_ppl as dp
from dpgm_ppl.numerics import disk_cache, reuse

VALUES = np.arange(3, dtype=np.float32)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache of the package's own, in place of the one of JAX that the tests share."""
    monkeypatch.setattr(disk_cache, "_cache_home", lambda: tmp_path)
    monkeypatch.setattr(disk_cache, "_is_left_to_jax", lambda: False)
    monkeypatch.setattr(disk_cache.DISK_CACHE, "wanted", True)
    monkeypatch.setattr(reuse, "_KEPT", type(reuse._KEPT)())
    return tmp_path / "dpgm_ppl"


@pytest.fixture
def compilations(monkeypatch):
    reuse.compiler_options()  # whose first call compiles, to try each option
    made, compile_ = [], Lowered.compile
    monkeypatch.setattr(Lowered, "compile", lambda *args: made.append(1) or compile_(*args))
    return made


def times(factor, values=VALUES):
    """Each call has a function of its own, so the cache in memory never serves it."""
    code = reuse.compiled_for(lambda x: x * factor, values, device=jax.devices("cpu")[0])
    return code(values).tolist()


def test_code_comes_back_from_disk_for_the_same_program_only(folder, compilations):
    settings = dict(jax.config.values)
    assert times(2.5) == times(2.5) == [0, 2.5, 5] and len(compilations) == 1
    assert times(3.5) == [0, 3.5, 7] and len(compilations) == 2
    assert len(list(folder.iterdir())) == 2 and jax.config.values == settings


def test_stored_code_does_not_serve_another_shape_of_an_unused_argument(folder):
    for unused in (np.zeros(4), np.zeros(5)):
        code = reuse.compiled_for(lambda x, _: x + 1, VALUES, unused, device=jax.devices("cpu")[0])
        assert code(VALUES, unused).tolist() == [1, 2, 3]


def test_another_version_or_processor_compiles_anew(folder, compilations, monkeypatch):
    times(2.5)
    monkeypatch.setattr(disk_cache, "_machine", lambda: "another")
    times(2.5)
    assert len(compilations) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", [lambda x: x[:-1], lambda x: b"", lambda x: x[:99] + b"??" + x[101:]])
def test_a_damaged_entry_is_replaced(folder, compilations, damage):
    times(2.5)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert times(2.5) == times(2.5) == [0, 2.5, 5] and len(compilations) == 2


def test_an_entry_under_another_name_is_not_loaded(folder):
    times(2.5)
    (first,) = folder.iterdir()
    times(3.5)
    first.replace(*set(folder.iterdir()) - {first})
    assert times(3.5) == [0, 3.5, 7]


def test_the_least_recently_used_entries_go_at_the_limit(folder, monkeypatch):
    times(2.5)
    (used,) = folder.iterdir()
    times(3.5)
    (unused,) = set(folder.iterdir()) - {used}
    os.utime(used, (1, 1))
    os.utime(unused, (2, 2))
    times(2.5)
    monkeypatch.setenv("DPGM_CACHE_MB", str(2.5e-6 * used.stat().st_size))
    times(4.5)
    assert used.exists() and not unused.exists() and len(list(folder.iterdir())) == 2


def test_the_cache_can_be_switched_off(folder, monkeypatch):
    monkeypatch.setenv("DPGM_CACHE_MB", "0")
    assert times(2.5) == [0, 2.5, 5] and not folder.exists()
    monkeypatch.setenv("DPGM_CACHE_MB", "off")
    with pytest.raises(dp.InputError, match="number of megabytes"):
        times(2.5)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
def test_a_folder_that_others_can_write_to_is_not_used(folder):
    folder.mkdir()
    folder.chmod(0o777)
    assert times(2.5) == [0, 2.5, 5] and not list(folder.iterdir())


def test_a_file_in_the_folders_place_does_no_harm(folder):
    folder.touch()
    assert times(2.5) == [0, 2.5, 5]


def test_memory_holds_a_bounded_number_of_programs(folder, monkeypatch):
    monkeypatch.setattr(reuse, "MOST_KEPT", 2)
    for _ in range(4):
        times(2.5)
    assert len(reuse._KEPT) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="it has no signal for one thread")
def test_ctrl_c_does_not_wait_for_the_compiler(folder, monkeypatch):
    answered, ended = threading.Event(), threading.Event()

    def endless(*_):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        answered.wait(60)
        ended.set()

    monkeypatch.setattr(reuse, "_load_or_compile", endless)
    with pytest.raises(KeyboardInterrupt):
        times(2.5)
    assert not ended.is_set()
    answered.set()
