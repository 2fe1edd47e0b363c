from functools import partial

import numpy as np
import pytest

import mgbopt as mg

from samples import near_tie


@pytest.mark.parametrize(
    ("discount", "service", "third", "tenth"),
    [
        (0.95, (0.1, 0.4, 0.6), [38.757974, 5.45507956], [119.42197128, 28.08270432]),
        (1, (0.35, 0.5, 0.6), [24.16226996, 3.712], [278.02656567, 35.06864348]),
    ],
)
def test_the_unbounded_queue(discount, service, third, tenth):
    limit = mg.limit_index(partial(mg.models.speed_scaled_queue, service=service, discount=discount), 11)
    assert limit.settled
    np.testing.assert_allclose(limit.values[[3, 10]], [third, tenth], rtol=2e-8)
    assert limit.changes[1] > 1e-3 > 1e-8 > limit.changes[-1]
    assert limit.to_pandas().index.tolist() == [11 * 2**k for k in range(len(limit.sizes))]


@pytest.mark.parametrize("largest", [40, 4096])
def test_a_lowest_gear_that_cannot_keep_up_does_not_settle(largest, floats_only):
    limit = mg.limit_index(partial(mg.models.speed_scaled_queue, discount=1), largest=largest)
    assert not limit.settled
    assert "do not settle" in limit.reason
    assert "gear 1 goes" in limit.reason
    assert np.isnan(limit.values[:, 0]).all()
    assert (np.diff(limit.history[:, 5, 0]) > 0).all()


def test_states_without_an_index_do_not_settle(floats_only):
    for bandit in (mg.models.verdict_example("not_indexable"), near_tie()):
        assert not mg.limit_index(lambda size, bandit=bandit: bandit, 1, largest=64).settled


def test_the_first_states_must_stay_the_same():
    with pytest.raises(mg.ModelError, match="same first 10 states"):
        mg.limit_index(lambda size: mg.models.speed_scaled_queue(size).replace(states=range(size, -1, -1)))


@pytest.mark.parametrize("share", [0, 1, float("nan")])
def test_tolerances_must_lie_between_zero_and_one(share):
    bandit = mg.models.speed_scaled_queue(3)
    for call in (
        lambda: mg.limit_index(mg.models.speed_scaled_queue, tolerance=share),
        lambda: mg.verify(bandit, tolerance=share),
        lambda: mg.simulate(mg.Fleet([bandit], 1), truncation=share),
    ):
        with pytest.raises(mg.ModelError, match="above 0 and below 1"):
            call()
