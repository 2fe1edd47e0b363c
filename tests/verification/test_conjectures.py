"""Checking a closed form, in some states."""

import pytest

import mgbopt as mg

AGE = mg.Bandit(
    [[[1.0 * (to == min(age + 1, 29)) for to in range(30)] for age in range(30)], [[1.0] + [0] * 29] * 30],
    [[age] * 2 for age in range(30)],
    discount=0.5,
)


def closed_form(age, gear):
    """Indifference between resetting at this age and at the next, without a cap."""
    return sum(0.5 * (1 - 0.5 ** (k + 1)) / 0.5 for k in range(age + 1))


def test_a_closed_form_passes_away_from_the_truncation():
    assert not mg.verify(AGE, closed_form)
    check = mg.verify(AGE, closed_form, states=range(20))
    assert check
    assert not check.complete
    assert (
        mg.verify(AGE, lambda age, gear: closed_form(age, gear) * (1 + 1e-4 * (age == 7)), states=range(20)).state == 7
    )


@pytest.mark.parametrize(("error", "is_rounding"), [(0, True), (0.3, False)])
def test_a_failure_that_rounding_explains_names_a_tolerance(error, is_rounding):
    table = mg.compute_index(AGE).values.round(2) + error
    reason = mg.verify(AGE, table).reason
    assert ("tolerance=" in reason) == is_rounding
    assert not is_rounding or mg.verify(AGE, table, tolerance=float(reason.split("tolerance=")[1][:-1]))
