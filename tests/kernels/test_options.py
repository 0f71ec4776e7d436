"""The option `extra_moves`, and its earlier name `plain`, under which saved runs hold its opposite."""

import pytest

import dpgm_ppl as dp
from dpgm_ppl.kernels.registry import kernel_for, method_of, recorded_options
from dpgm_ppl.models.probing import as_model

MODEL = dp.DPGM(3)
BASIC = [{"extra_moves": False}, {"plain": True}, {"extra_moves": False, "plain": True}]
FULL = [{}, {"extra_moves": True}, {"plain": False}, {"extra_moves": True, "plain": False}]


@pytest.mark.parametrize("options", BASIC + FULL, ids=str)
def test_every_spelling_gives_the_same_kernel(options):
    basic = options in BASIC
    kernel = dp.AugmentedGibbs(MODEL, **options)
    assert kernel == kernel_for(MODEL, **options) == dp.AugmentedGibbs(MODEL, basic)
    assert kernel != dp.AugmentedGibbs(MODEL, not basic)
    assert kernel.plain is basic
    assert kernel.extra_moves is not basic
    assert ("phi integrated out" in str(kernel)) is not basic


@pytest.mark.parametrize("options", BASIC + FULL[1:], ids=str)
def test_every_spelling_is_recorded_as_earlier_releases_did(options):
    saved = {"plain": options in BASIC}
    assert recorded_options(options) == saved
    assert method_of(dp.AugmentedGibbs(MODEL, **options)) == ("gibbs", saved)


def test_other_options_are_recorded_as_they_are():
    assert recorded_options({}) == {}
    online = {"batch_share": 0.5, "delay": 100.0, "decay": 0.5}
    assert method_of(dp.OnlineGibbs(MODEL, 0.5)) == ("online", online)


def test_several_relations_take_both_names():
    layer = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 4, 2)
    model = as_model(MODEL, dp.DynamicNetwork.from_relations({"a": layer, "b": layer}))
    assert kernel_for(model, plain=True) == kernel_for(model, extra_moves=False) != kernel_for(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plain": True, "extra_moves": True}, "contradicts plain=True"),
        ({"plain": False, "extra_moves": False}, "contradicts plain=False"),
        ({"extra_moves": "no"}, "must be True or False"),
        ({"extra_move": False}, r"it takes extra_moves\.$"),
    ],
)
def test_options_that_conflict_or_mean_nothing_are_refused(options, message):
    network = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 4, 2)
    with pytest.raises(dp.InputError, match=message):
        dp.fit(MODEL, network, progress=False, **options)


@pytest.mark.slow
def test_a_run_resumes_under_either_name_but_not_with_the_other_sweep(tmp_path):
    network = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 4, 2)
    run = {"num_chains": 1, "num_warmup": 5, "progress": False, "out": tmp_path}
    dp.fit(MODEL, network, num_samples=5, plain=True, **run)
    longer = dp.fit(MODEL, network, num_samples=10, extra_moves=False, resume=True, **run)
    assert longer.idata["posterior"].sizes["draw"] == 10
    with pytest.raises(dp.InputError, match="The run to resume has options"):
        dp.fit(MODEL, network, num_samples=15, extra_moves=True, resume=True, **run)
