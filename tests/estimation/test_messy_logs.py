"""Logs as people keep them. Each is an edit of a clean one, whose counts are the right ones."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mgbopt as mg

from samples import ROOT

COST, RESOURCE = {"stable": 0, "slipping": 1, "crisis": 5}, {"none": 0, "call": 15}
CLEAN = pd.read_csv(ROOT / "data/log.csv", parse_dates=["week"])
WEEK = ((CLEAN.week - CLEAN.week.min()).dt.days // 7).to_numpy()
START = pd.Timestamp("2024-10-07")


def estimated(log, cost=COST, **options):
    """The fit, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = mg.estimate(log, cost, RESOURCE, **options)
    return fit, " ".join(str(own.message) for own in caught)


def right():
    return estimated(CLEAN)[0]


def at_random(most):
    return np.random.default_rng(0).integers(-most, most + 1, len(CLEAN))


def each(period):
    return [period(int(week)) for week in WEEK]


PERIODS = {
    "a day either way": (lambda: CLEAN.week + pd.to_timedelta(at_random(1), "D"), "1 week"),
    "a varying hour": (lambda: CLEAN.week + pd.to_timedelta(720 + at_random(300), "min"), "7 days"),
    "202406": (lambda: each(lambda k: int(f"{START + pd.DateOffset(months=k):%Y%m}")), "1 month"),
    "202445": (lambda: each(lambda k: int(f"{START + pd.Timedelta(weeks=k):%G%V}")), "1 week"),
    "20241007": (lambda: each(lambda k: int(f"{START + pd.Timedelta(weeks=k):%Y%m%d}")), "7 days"),
    "quarters": (lambda: each(lambda k: f"{2020 + k // 4}-Q{k % 4 + 1}"), "3 months"),
    "working days": (lambda: each(lambda k: START + pd.offsets.BDay(k)), "1 working day"),
    "any day of the month": (
        lambda: pd.Index(each(lambda k: START + pd.DateOffset(months=k, day=14))) + pd.to_timedelta(at_random(13), "D"),
        "1 month",
    ),
    "midnights across a change of the clocks": (
        lambda: each(lambda k: (START + pd.Timedelta(days=10 + k)).tz_localize("Europe/London")),
        "1 day",
    ),
    "hours across a change of the clocks": (
        lambda: each(lambda k: pd.Timestamp("2024-10-26 20:00", tz="Europe/London") + pd.Timedelta(hours=k)),
        "1 hour",
    ),
}


@pytest.mark.parametrize(("periods", "words"), PERIODS.values(), ids=PERIODS)
def test_dates_as_people_record_them_lose_no_transition(periods, words, tmp_path):
    log = CLEAN.assign(week=list(periods()))
    log.to_csv(tmp_path / "log.csv", index=False)
    for source in (log, tmp_path / "log.csv"):
        fit, _ = estimated(source)
        assert (fit.counts == right().counts).all()
        assert f"A period is {words}" in str(fit)
        assert fit.dropped.empty


def test_the_period_is_the_commonest_gap():
    fit, said = estimated(CLEAN.assign(week=2 * WEEK - (WEEK == 15)))
    assert fit.counts.sum() == 560
    assert "A period was taken to be 2" in said
    assert fit.dropped.reason.tolist() == ["an earlier row has that period"] * 40


def test_rows_without_a_state_between_the_periods_do_not_hide_them():
    between = CLEAN.assign(week=2 * WEEK + 1, state=None, action=None)
    fit, _ = estimated(pd.concat([CLEAN.assign(week=2 * WEEK), between]), step=2)
    assert (fit.counts == right().counts).all()


def test_two_visits_in_a_period_give_its_first_state_and_its_highest_action():
    again = CLEAN[CLEAN.action == "call"].assign(week=lambda log: log.week + pd.Timedelta(days=2), state="crisis")
    fit, said = estimated(pd.concat([again, CLEAN.assign(action="none")]), step="week")
    assert (fit.counts == right().counts).all()
    assert f"{len(again)} where an earlier row has that period (a period has its first state, and its highest" in said


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_week_numbers_that_wrap_are_named(is_shuffled):
    log = CLEAN.assign(week=(WEEK + 44) % 52 + 1)
    if is_shuffled:
        assert "weeks that wrap" in estimated(log.sample(frac=1, random_state=0))[1]
    else:
        with pytest.raises(mg.ModelError, match="wrap from 52 back to 1, like weeks"):
            estimated(log)


def test_the_advice_on_units_names_the_column_that_repeats():
    log = CLEAN.rename(columns={"patient": "who"}).assign(id=range(len(CLEAN)))
    with pytest.raises(mg.ModelError, match="No unit has more than one row.*who"):
        estimated(log)


def test_blank_actions_are_named_with_the_option_that_settles_them():
    log = CLEAN.assign(action=CLEAN.action.where(CLEAN.action == "call"))
    fit, said = estimated(log)
    assert "404 where the action is blank (if that means 'none', pass blank='none')" in said.replace('"', "'")
    assert (fit.dropped.reason == "the action is blank").sum() == 404
    assert (estimated(log, blank="none")[0].counts == right().counts).all()


def test_every_row_is_used_or_dropped_with_its_line(tmp_path):
    log = CLEAN.drop(index=[5, 40]).reset_index(drop=True)
    log.loc[20, "action"], log.loc[50, "state"] = None, None
    log.to_csv(tmp_path / "log.csv", index=False)
    fit, _ = estimated(tmp_path / "log.csv", between=None)
    gap = "a gap follows, whose actions are unknown"
    assert fit.dropped.set_index("line").reason.to_dict() == {6: gap, 22: "the action is blank", 40: gap}
    assert "Rows: 638 read, 635 used, 3 dropped" in str(fit)
    assert "and 3 moves over several periods" in str(estimated(tmp_path / "log.csv", between="none")[0])


def test_a_unit_that_has_left_is_named_and_not_served():
    log = CLEAN.assign(week=CLEAN.week.where(CLEAN.patient != "P136", CLEAN.week - pd.Timedelta(weeks=156)))
    fit, said = estimated(log)
    assert (fit.counts == right().counts).all()
    assert "P136" in said
    assert "P136" not in fit.units
    assert len(fit.fleet(60)) == len(fit.states) == 39
    assert fit.dropped[["unit", "reason"]].values.tolist() == [["P136", "the unit has left"]]
    assert "P136" in estimated(log, absence=np.inf)[0].units


ALWAYS_CALLED = CLEAN.assign(action=CLEAN.action.where(CLEAN.state != "crisis", "call"))


def test_an_index_that_rests_on_an_unseen_action_is_unknown_and_not_zero():
    fit, said = estimated(ALWAYS_CALLED)
    assert fit.unknown == [("crisis", "none")]
    assert fit.index_is_unknown.ravel().tolist() == [False, False, True]
    assert "seems to gain nothing" in said
    assert "known=" in said
    assert [end[2, 0] for end in fit.index_interval(draws=50)] == [-np.inf, np.inf]
    fleet = fit.fleet(60)
    with pytest.warns(mg.ModelWarning, match="cannot be ranked"):
        lines = mg.ranking(fleet, fit.states, mg.allocate(fleet, fit.states))
    assert lines.is_unknown.tolist() == (fit.states == "crisis").tolist()
    assert np.isnan(lines.indices[lines.is_unknown]).all()


def test_a_known_row_settles_it():
    fit, said = estimated(ALWAYS_CALLED, known={("crisis", "none"): {"crisis": 1}})
    assert (fit.unknown, said) == ([], "")
    assert fit.bandit.transitions[0, 2].tolist() == fit.bandit_of("P101").transitions[0, 2].tolist() == [0, 0, 1]
    fleet = fit.fleet(60)
    assert set(mg.ranking(fleet, fit.states, mg.allocate(fleet, fit.states)).served().states) == {"crisis"}


def test_a_reset_is_suggested_and_pools_its_rows():
    after_call = (CLEAN.action.shift() == "call") & (WEEK > 0)
    log = CLEAN.assign(state=CLEAN.state.where(~after_call, "stable"))
    log = log.assign(action=log.action.where(log.state != "crisis", "none"))
    assert "pass resets=['call']" in estimated(log)[1].replace('"', "'")
    fit, _ = estimated(log, resets="call")
    assert fit.unknown == []
    assert (np.asarray(fit.bandit.transitions[1]) == [1, 0, 0]).all()


def with_deaths():
    is_dead = ((CLEAN.state == "crisis") & (WEEK % 5 == 0) & (WEEK > 0)).groupby(CLEAN.patient).cummax()
    return CLEAN.assign(state=CLEAN.state.mask(is_dead, "dead"), action=CLEAN.action.mask(is_dead, "none"))


@pytest.mark.parametrize("absorbing", [None, "dead"])
def test_the_dead_stay_dead_in_every_draw_and_are_not_served(absorbing):
    fit, said = estimated(with_deaths(), COST | {"dead": 20}, absorbing=absorbing)
    assert ("pass absorbing=" in said) == (absorbing is None)
    values, (low, high) = mg.compute_index(fit.bandit).values, fit.index_interval(draws=200)
    assert ((low < values) & (values < high))[:3].all()
    assert np.nan_to_num([low[3], high[3]]).tolist() == [[0], [0]]
    for fleet in (fit.fleet(600), fit.fleet(600, sample=1)):
        assert all((np.asarray(own.transitions)[:, 3, 3] == 1).all() for own in fleet)
        assert not mg.allocate(fleet, fit.states)[fit.states == "dead"].any()


def test_a_return_from_an_absorbing_state_is_refused():
    with pytest.raises(mg.ModelError, match="goes on from 'crisis' to another state"):
        estimated(CLEAN, absorbing="crisis")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "fortnight"}, "Give a number above 0, or one of"),
        ({"blank": "visit"}, "blank names the action 'visit'"),
        ({"resets": ["call", "swap"]}, "resets names the action 'swap'"),
        ({"absorbing": "gone"}, "absorbing names the state 'gone'"),
        ({"known": {"crisis": {"crisis": 1}}}, "dict of rows by state and action"),
        ({"known": {("crisis", "none"): {"crisis": 0.5}}}, "probabilities that sum to 1"),
        ({"absence": -1}, "absence is -1"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(mg.ModelError, match=message):
        estimated(CLEAN, **options)
