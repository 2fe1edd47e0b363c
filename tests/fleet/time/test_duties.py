import itertools
import json

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

import mgbopt as mg

from tiny_fleets import check_policies

MACHINE = mg.models.machine_maintenance(worst=2, discount=0.9)


def asset_arrays():
    age = np.arange(1, 6)
    reward = np.stack([np.where(age < 5, 50 - 2.5 * age - 2.5 * age**2, -np.inf), np.full(5, -25.0)], axis=1)
    return reward, np.stack([np.eye(5)[np.minimum(age, 4)], np.eye(5)[0 * age]], axis=1)


def aging():
    def outcome(age, gear):
        return None if age == 3 and not gear else ({0 if gear else age + 1: 1}, age, gear)

    return mg.models.from_function(4, 2, outcome, discount=0.9)


@pytest.mark.parametrize(
    "convert",
    [
        lambda reward, moves: mg.io.from_quantecon(DiscreteDP(reward, moves, 0.9)),
        lambda reward, moves: mg.io.from_mdptoolbox(moves.swapaxes(0, 1), reward, discount=0.9),
        lambda reward, moves: mg.io.from_markovianbandit(*moves.swapaxes(0, 1), *reward.T, discount=0.9),
        lambda reward, moves: mg.io.from_multi_action([moves], [reward], [0, 1], discount=0.9)[0],
        lambda reward, moves: mg.Bandit.from_rewards(moves.swapaxes(0, 1), reward, discount=0.9),
    ],
)
def test_a_compulsory_action_uses_its_resource(convert):
    asset = convert(*asset_arrays())
    result = mg.compute_index(asset)
    assert result.values[3:, 0] == pytest.approx([58.43, np.inf], abs=0.005)
    assert mg.verify(asset).passed
    assert mg.solve_exact(mg.Fleet([asset], 1, [3]), [2, 3, 3]).value == pytest.approx(-480.44, abs=0.005)


def test_arms_can_take_turns():
    fleet = mg.Fleet([aging()], 1, [3])
    for policy in (None, "lookahead"):
        assert mg.solve_exact(fleet, [0, 1, 2], policy).value == pytest.approx(30)
    assert mg.allocate(fleet, [2, 3, 2]).tolist() == [0, 1, 0]


@pytest.mark.parametrize("policy", ["downshift", "knapsack", "lagrangian", "lookahead", "idle", "round_robin"])
def test_a_period_that_cannot_be_served_names_the_projects(policy):
    fleet = mg.Fleet([aging()] * 3, 1, names=list("abc"))
    with pytest.raises(mg.InfeasibleError, match="compulsory for the projects 'a', 'c'"):
        mg.allocate(fleet, [3, 0, 3], policy)
    with pytest.raises(mg.InfeasibleError, match="compulsory"):
        mg.simulate(fleet, policy, [2, 2, 2])


def test_lookahead_steers_clear_where_the_index_does_not():
    free = mg.models.served_every(mg.Bandit([[[1]], [[1]]], [[0, 1]], discount=0.9), 3)
    fleet = mg.Fleet([free], 1, [3])
    assert mg.simulate(fleet, "lookahead", runs=1, horizon=30).cost > 0
    with pytest.raises(mg.InfeasibleError):
        mg.simulate(fleet, "downshift", runs=1)


@pytest.mark.parametrize("suffix", ["json", "npz", "csv", "xlsx"])
def test_files_keep_compulsory_gears(suffix, tmp_path):
    mg.save(aging(), path := tmp_path / f"aging.{suffix}")
    again = mg.load(path)
    assert again.available.tolist() == aging().available.tolist()
    np.testing.assert_allclose(mg.compute_index(again).values, mg.compute_index(aging()).values)
    assert suffix != "json" or json.loads(path.read_text())["version"] == 3


@pytest.mark.filterwarnings("ignore::mgbopt.ModelWarning")
@pytest.mark.parametrize("seed", range(40))
def test_fleets_with_duties_against_brute_force(seed):
    assert check_policies(seed, "duties")


def feasible_schedules(bandit, length):
    """The sequences of served or not that a model of one plain state allows."""
    found = set()
    for gears in itertools.product((0, 1), repeat=length):
        state = 0
        for gear in gears:
            if not bandit.available[state, gear]:
                break
            state = int(bandit.transitions[gear][[state]].argmax())
        else:
            found.add("".join(map(str, gears)))
    return found


@pytest.mark.parametrize(("every", "cooldown"), [(None, 0), (None, 2), (1, 0), (3, 0), (4, 1), (3, 2)])
def test_exactly_the_schedules_that_keep_the_rule_are_allowed(every, cooldown):
    plain = mg.Bandit([[[1]], [[1]]], [[0, 1]], discount=0.9)
    timed = (
        mg.models.served_every(plain, every, cooldown=cooldown) if every else mg.models.with_cooldown(plain, cooldown)
    )

    def keeps(schedule):
        whole = "1" * bool(every) + schedule
        return "0" * (every or 99) not in whole and not any(f"1{'0' * gap}1" in whole for gap in range(cooldown))

    assert feasible_schedules(timed, 7) == set(filter(keeps, map("".join, itertools.product("01", repeat=7))))


def test_timed_models_keep_the_plain_states_and_their_costs():
    for timed in (mg.models.with_cooldown(MACHINE, 2), mg.models.served_every(MACHINE, 3)):
        assert timed.states[:3] == MACHINE.states and "2, served 2 periods ago" in timed.states
        assert (timed.cost[:, 0].reshape(3, 3)[:2] == MACHINE.cost[:, 0]).all() and mg.verify(timed).passed
    with pytest.raises(mg.ModelError, match="compulsory before the cooldown"):
        mg.models.with_cooldown(aging(), 4)
    with pytest.raises(mg.ModelError, match="already"):
        mg.models.with_cooldown(timed, 1)


def test_a_states_file_says_when_each_was_served(tmp_path):
    models = [mg.models.with_cooldown(MACHINE, 2), mg.models.served_every(MACHINE, 3)]
    fleet, path = mg.Fleet(models, 9, [2, 2], names=["a", "b"]), tmp_path / "today.csv"

    def labels(*ago):
        path.write_text(
            "project,state,served_ago\n" + "".join(f"{n},1,{k}\n" for n, k in zip("aabb", ago, strict=True))
        )
        return [bandit.states[k] for bandit, k in zip(fleet, mg.load_states(path, fleet), strict=True)]

    assert labels(2, "", 1, 3) == ["1, served 2 periods ago", 1, 1, "1, served 3 periods ago"]
    with pytest.warns(mg.ModelWarning, match="'b#1', 'b#2' are overdue"):
        assert labels(3, 1, 9, "")[2:] == ["1, served 3 periods ago"] * 2
    with pytest.raises(mg.ModelError, match="line 3.*served_ago is '0'"):
        labels(1, 0, 1, 1)
    path.write_text("state\n1\n1\n1\n1\n")
    with pytest.warns(mg.ModelWarning, match="No column 'served_ago'"):
        mg.load_states(path, fleet)
