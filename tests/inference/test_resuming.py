import dataclasses
import gc
import sys
import weakref

import numpy as np
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.inference.runner.checkpoints import Checkpoints


@pytest.mark.parametrize("first", [1, 100, 290])
def test_an_extended_fit_equals_an_unbroken_one(refit, tmp_path, first):
    refit(num_samples=first, memory_budget=0.05).save(tmp_path)
    extended = refit(resume=dp.load(tmp_path), num_warmup=None, num_chains=None, seed=None)
    xr.testing.assert_identical(extended.idata, refit(memory_budget=0.05).idata)


def test_ctrl_c_keeps_the_draws_so_far(small_fit, refit, inline):
    with pytest.warns(dp.DPGMWarning, match="Interrupted: the fit holds 19 of 300"):
        part = refit(executor=inline(101))  # 2 × 50 sweeps, and the 50th round is not whole
    assert part.interrupted and 0 < part.link_probability("ann", "NA", 0) < 1
    xr.testing.assert_equal(part.idata["posterior"]["r"], small_fit.idata["posterior"]["r"][:, :19])
    xr.testing.assert_identical(refit(resume=part).idata, small_fit.idata)


def test_ctrl_c_inside_a_finaliser_stops_the_run(refit, inline):
    class Pressed:
        def __del__(self):
            raise KeyboardInterrupt

    class Presses(inline):
        def submit(self, *args, **kwargs):
            if self.left == 900:
                Pressed()
            return super().submit(*args, **kwargs)

    before = sys.unraisablehook
    with pytest.warns(dp.DPGMWarning, match="Interrupted"):
        assert refit(executor=Presses(1000)).interrupted
    assert sys.unraisablehook is before


def test_ctrl_c_in_the_warm_up_leaves_a_checkpoint(small_fit, refit, inline, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        refit(executor=inline(20), out=tmp_path)
    with pytest.raises(dp.InputError, match="before its first draw"):
        dp.load(tmp_path)
    rest = inline(2 * (330 - 9))  # too few jobs to start again
    xr.testing.assert_identical(refit(out=tmp_path, resume=True, executor=rest).idata, small_fit.idata)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_a_crash_is_resumed_from_the_last_checkpoint(small_fit, refit, inline, tmp_path, monkeypatch):
    due = iter([sweep == 39 for sweep in range(1000)])
    monkeypatch.setattr(
        "dpgm_ppl.inference.runner.checkpoints.Checkpoints.due", property(lambda _: next(due))
    )
    with pytest.raises(SystemError):
        refit(executor=inline(120, SystemError), out=tmp_path)
    with pytest.warns(dp.DPGMWarning, match="unfinished, with 10 draws"):
        assert dp.load(tmp_path).interrupted
    with pytest.raises(dp.InputError, match="already holds a run"):
        refit(out=tmp_path)
    refit(out=tmp_path, resume=True)
    xr.testing.assert_identical(dp.load(tmp_path).idata, small_fit.idata)


def test_a_finished_fit_outlives_an_unfinished_replacement(small_fit, refit, inline, tmp_path):
    small_fit.save(tmp_path)
    with pytest.warns(dp.DPGMWarning, match="Interrupted"):
        refit(seed=2, executor=inline(100), out=tmp_path, overwrite=True)
    with pytest.warns(dp.DPGMWarning, match="last finished fit"):
        xr.testing.assert_identical(dp.load(tmp_path).idata, small_fit.idata)


def test_resuming_an_empty_folder_starts_afresh(small_fit, refit, tmp_path):
    with pytest.warns(dp.DPGMWarning, match="no run to resume"):
        xr.testing.assert_identical(refit(out=tmp_path, resume=True).idata, small_fit.idata)


def test_resuming_with_anything_else_is_refused(small_fit, small_network, refit):
    for changes, words in [
        ({"network": small_network.with_links(small_network.links[1:])}, "other data"),
        ({"model": dp.DPGM(num_groups=8, tau=2)}, 'another model, with tau = "LogNormal'),
        ({"model": dp.DPGM(num_groups=9)}, "another model, with num_groups = 8"),
        ({"seed": 2}, "seed = 1, not 2"),
        ({"num_warmup": 31}, "num_warmup = 30, not 31"),
        ({"num_samples": 299}, "already has 300 sweeps"),
    ]:
        with pytest.raises(dp.InputError, match=words):
            refit(resume=small_fit, **changes)


def test_the_basic_sweep_is_resumed_under_either_name(refit, tmp_path):
    refit(num_samples=5, plain=True, out=tmp_path)
    longer = refit(num_samples=10, extra_moves=False, out=tmp_path, resume=True)
    assert longer.idata["posterior"].sizes["draw"] == 10
    with pytest.raises(dp.InputError, match="The run to resume has options"):
        refit(num_samples=15, extra_moves=True, resume=longer)


def test_a_state_of_another_sampler_is_refused(small_fit, refit, tmp_path):
    small_fit.save(tmp_path)
    earlier = dp.load(tmp_path)
    del earlier._position.states[0]["rng_key"]
    with pytest.raises(dp.InputError, match="sampler differs"):
        refit(resume=earlier, num_samples=301)


def test_a_checkpoint_lets_go_of_the_states_that_it_wrote(small_fit, tmp_path):
    states = ({"phi": np.ones(5)},) * 2
    written = weakref.ref(states[0]["phi"])
    gc.disable()  # a large fit makes too few objects to start a collection
    try:
        position = small_fit._position._replace(sweeps=1, states=states)
        Checkpoints(tmp_path).write(dataclasses.replace(small_fit, _position=position))
        del states, position
        assert written() is None
    finally:
        gc.enable()
