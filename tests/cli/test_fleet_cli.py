import csv

import numpy as np
import pytest

import mgbopt as mg

from samples import ROOT, strict

FLEET, STATES = ROOT / "data/fleet.csv", ROOT / "data/fleet_states.csv"
CURRENT = [0, 12, 3, 0, 7, 1, 0, 4, 2, 0]
SOURCES = [mg.models.age_of_information(20, rate) for rate in (1 / 32, 1 / 8)]
EXPECTED = mg.Fleet(SOURCES, 6, [5, 5])


def test_bound_from_one_table_or_from_several_files(run, tmp_path):
    for name, source in zip(("slow.json", "fast.csv"), SOURCES, strict=True):
        mg.save(source, tmp_path / name)
    for files in ([FLEET], [tmp_path / "slow.json", tmp_path / "fast.csv", "--counts", "5,5"]):
        status, out, _ = run("bound", *files, "--budget", 6, "--check-lp", "--json")
        assert (status, strict(out)["lp_agrees"]) == (0, True)
        assert strict(out)["value"] == pytest.approx(mg.dual_bound(EXPECTED).value)
    out = run("bound", FLEET, "--budget", 6, "--discount", 0.9, "--start", STATES, "--json")[1]
    discounted = mg.Fleet([source.replace(discount=0.9) for source in SOURCES], 6, [5, 5])
    assert strict(out)["value"] == pytest.approx(mg.dual_bound(discounted, CURRENT).value)


def test_the_cross_check_can_fail(run, monkeypatch):
    monkeypatch.setattr("mgbopt.lp.relaxation.solve_relaxation", lambda *_: (1.0, np.ones(1), 1.0))
    status, out, _ = run("bound", FLEET, "--budget", 6, "--check-lp")
    assert status == 1
    assert "DISAGREE" in out


@pytest.mark.parametrize("layout", ["named", "reversed", "in turn", "in order"])
def test_allocate_reads_states_and_writes_gears(run, tmp_path, layout):
    header, *rows = STATES.read_text().splitlines()
    lines = {
        "named": [header, *rows],
        "reversed": [header, *rows[::-1]],
        "in turn": ["Project;State", *(f"{row[:4]};{state}" for row, state in zip(rows, CURRENT, strict=True))],
        "in order": ["state", *(f"{state}.0" for state in CURRENT)],
    }[layout]
    (tmp_path / "now.csv").write_text("\n".join(lines))
    arguments = (
        "--budget",
        6,
        "--states",
        tmp_path / "now.csv",
        "--policy",
        "knapsack",
        "--output",
        tmp_path / "out.csv",
    )
    gears = strict(run("allocate", FLEET, *arguments, "--json")[1])["gears"]
    assert gears == mg.allocate(EXPECTED, CURRENT, "knapsack").tolist()
    with open(tmp_path / "out.csv") as file:
        assert [int(row["gear"]) for row in csv.DictReader(file)] == gears


def test_simulate(run):
    arguments = "simulate", FLEET, "--budget", 6, "--horizon", 200, "--seed", 3
    document = strict(run(*arguments, "--policy", "myopic", "--policy", "downshift", "--json")[1])
    assert [row["policy"] for row in document["policies"]] == ["myopic", "downshift"]
    assert document["policies"][1]["mean"] == mg.simulate(EXPECTED, horizon=200, seed=3).mean
    assert "lagrangian" in run(*arguments)[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("slow#2,12", "slow#2,99", "line 3: Project 'slow#2' has no state '99'"),
        ("slow#2", "slwo#2", "line 3: There is no project 'slwo#2'"),
        ("slow#2", "slow#1", "line 3: Project 'slow#1' is listed more often"),
        ("slow#2,12\n", "", "no state for the projects 'slow#2'"),
    ],
)
def test_a_wrong_table_of_states(run, tmp_path, old, new, message):
    (tmp_path / "now.csv").write_text(STATES.read_text().replace(old, new))
    status, _, err = run("allocate", FLEET, "--budget", 6, "--states", tmp_path / "now.csv")
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["verify", FLEET], "holds a fleet"),
        (["bound", FLEET, "--budget", -1], "gear 0 alone"),
        (["bound", FLEET, "--budget", "lots"], "budget is 'lots'"),
        (["bound", FLEET, "--budget", 6, "--counts", "5"], "1 counts for the 2 projects"),
        (["bound", FLEET, "--budget", 6, "--counts", "a,b"], "whole numbers"),
        (["bound", FLEET, FLEET, "--budget", 6], "Two projects are named"),
    ],
)
def test_bad_input(run, arguments, message):
    status, _, err = run(*arguments)
    assert status == 2
    assert message in err
