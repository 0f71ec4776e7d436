"""The worked example of a user's own model."""

import pytest

from examples import hierarchical_prior


@pytest.mark.slow
def test_nuts_and_gibbs_together_find_the_hubs():
    activity = hierarchical_prior.main()["activity"].mean(0)
    assert activity[:5].min() > activity[5:].max()
