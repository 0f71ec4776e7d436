import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.data.holdout import Holdout


@pytest.fixture
def saved(small_fit, tmp_path):
    small_fit.save(tmp_path / "run")
    return tmp_path / "run"


def test_a_fit_loads_as_it_was_saved(small_fit, saved):
    loaded = dp.load(saved)
    xr.testing.assert_identical(loaded.idata, small_fit.idata)
    assert (loaded.model, loaded.network, loaded.method) == (small_fit.model, small_fit.network, "gibbs")
    assert loaded.forecast("ann", "é") == small_fit.forecast("ann", "é")
    assert [path.name for path in saved.iterdir()] == ["fit.nc"]
    loaded.save(saved, overwrite=True)
    xr.testing.assert_identical(dp.load(saved / "fit.nc").idata, small_fit.idata)


def test_other_programs_can_read_the_file(small_fit, saved):
    with xr.open_datatree(saved / "fit.nc", engine="h5netcdf") as tree:
        xr.testing.assert_equal(tree["posterior_thinned"]["phi"], small_fit.idata["posterior_thinned"]["phi"])


@pytest.mark.parametrize(
    "labels",
    [["", "a\0b", "\ufffd", "a/b\n", "😀", " 1"], ["1", "2", "3", "4", "5", "6"], [9, -1, 2**62, 3, 4, 5]],
)
def test_any_labels_round_trip(refit, small_network, tmp_path, labels):
    network = dp.DynamicNetwork.from_indices(small_network.links, labels, labels[:3])
    fit = refit(network=network, num_samples=2, out=tmp_path)
    loaded = dp.load(tmp_path)
    assert loaded.network == network
    xr.testing.assert_identical(loaded.idata, fit.idata)


def test_every_part_of_a_network_round_trips(small_fit, tmp_path):
    network = dp.DynamicNetwork.from_indices(
        [(0, 1, 0), (0, 0, 1), (2, 3, 4), (2, 1, 4)],
        small_fit.network.nodes,
        3,
        weights=[1, 2, 3, 4],
        directed=True,
        present=np.arange(18).reshape(3, 6) != 5,
        missing=[False, True, False],
        hidden=[(2, 0, 1)],
        holdout=Holdout(0.1, 7),
    )
    dp.Fit(small_fit.model, network, small_fit.idata, "online").save(tmp_path)
    loaded = dp.load(tmp_path)
    assert loaded.network == network and loaded.approximate


def test_groups_that_the_user_added_are_kept(small_fit, tmp_path):
    idata = small_fit.idata.copy()
    idata["mine"] = xr.Dataset({"x": ("row", [1.5, np.nan])})
    dataclasses.replace(small_fit, idata=idata).save(tmp_path)
    xr.testing.assert_identical(dp.load(tmp_path).idata, idata)


def test_nothing_is_overwritten_unasked(small_fit, saved):
    with pytest.raises(dp.InputError, match="already holds a run"):
        small_fit.save(saved)
    with pytest.raises(dp.InputError, match="it is a file"):
        small_fit.save(saved / "fit.nc", overwrite=True)
    assert dp.load(saved).num_chains == 2


# The limit on file sizes holds for a whole process, so the writes get one of their own.
FULL_DISK = """
import resource, sys, dpgm_ppl as dp
fit = dp.load(sys.argv[1])
for room in (0, 3000, 200_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        fit.save(sys.argv[1], overwrite=True)
    except dp.InputError as error:
        print(error)
"""


def test_a_failed_write_leaves_the_last_good_file(saved):
    pytest.importorskip("resource")
    before = (saved / "fit.nc").read_bytes()
    result = subprocess.run([sys.executable, "-c", FULL_DISK, saved], capture_output=True, text=True)
    assert len(re.findall(r"Cannot write .* free some space", result.stdout)) == 3, result.stderr
    assert result.returncode == 0, result.stderr
    assert {path.name: path.read_bytes() for path in saved.iterdir()} == {"fit.nc": before}


@pytest.mark.parametrize("damage", ["empty", "cut", "draw", "model"])
def test_a_damaged_file_is_refused(small_fit, saved, damage):
    whole = (saved / "fit.nc").read_bytes()
    values = small_fit.idata["posterior_thinned"]["phi"].values[1, 7].tobytes()
    broken = {
        "empty": b"",
        "cut": whole[: len(whole) // 2],
        "draw": whole.replace(values, values[4:] + values[:4]),
        "model": whole.replace(b"num_groups = 8", b"num_groups = 9"),
    }
    (saved / "fit.nc").write_bytes(broken[damage])
    with pytest.raises(dp.InputError, match="is damaged"):
        dp.load(saved)


def test_a_newer_format_is_refused(saved):
    with h5py.File(saved / "fit.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(dp.InputError, match=r"format version 99.*newer dpgm_ppl"):
        dp.load(saved)


def test_other_folders_and_files_are_refused(small_fit, tmp_path):
    with pytest.raises(dp.InputError, match="no saved fit"):
        dp.load(tmp_path)
    small_fit.idata.to_netcdf(tmp_path / "arviz.nc", engine="h5netcdf")
    with pytest.raises(dp.InputError, match="not a saved fit"):
        dp.load(tmp_path / "arviz.nc")


def test_format_1_still_opens():
    """Never write this fixture again: it stands for the fits that users have saved."""
    fit = dp.load(Path(__file__).parent / "format_1")
    assert fit.network.nodes.tolist() == ["ann", "007", "NA", "New York", "é", "=1+1"]
    assert fit.network.snapshots.tolist() == [2001, 2002, 2003]
    assert (fit.network.num_links, fit.network.present.sum(), fit.model.num_groups) == (8, 17, 8)
    assert fit.idata["posterior_thinned"]["phi"].shape == (2, 4, 4, 6, 8)
    assert fit.link_probability("ann", "007", 2) == pytest.approx(0.648149, abs=1e-5)
    assert 0 < fit.forecast("ann", "007") < 1


def test_format_2_still_opens():
    """Never write this fixture again. It has terms, an attribute, directed links and a hidden pair."""
    fit = dp.load(Path(__file__).parent / "format_2")
    assert fit.network.nodes.tolist() == ["ann", "007", "NA", "New York", "é", "=1+1"]
    assert (fit.network.num_links, fit.network.directed, fit.network.hidden.tolist()) == (
        27,
        True,
        [[1, 0, 1]],
    )
    sites = ["activity", "burst", "level", "memory", "reciprocity", "match_role"]
    assert [term.site for term in fit.model.terms] == sites
    assert fit.idata["posterior_thinned"]["burst"].shape == (2, 4, 3, 6, 2)
    assert fit.effects().loc["match_role", "estimate"] == pytest.approx(0.51097, abs=1e-5)
    assert fit.link_probability("ann", "007", 2) == pytest.approx(0.0176771, abs=1e-6)
    assert 0 < fit.forecast("ann", "007") < 1


@pytest.mark.parametrize("folder", ["format_2", pytest.param("format_2_relations", marks=pytest.mark.slow)])
def test_a_run_of_format_2_resumes(folder):
    """Release 0.2.0 wrote both fixtures. Its states lack the step sizes of some moves."""
    fit = dp.load(Path(__file__).parent / folder)
    longer = dp.fit(fit.model, fit.network, resume=fit, num_samples=200, progress=False)
    earlier = fit.idata["posterior"]["match_role"]
    effect = longer.idata["posterior"]["match_role"]
    assert effect.sel(draw=earlier["draw"]).equals(earlier) and len(np.unique(effect)) > 50
    rates = longer.idata["sample_stats"].to_dataset().drop_vars("diverging").to_dataarray()
    assert ((rates >= 0) & (rates <= 1)).all()
