import json

import numpy as np
import pandas as pd
import pytest

from logs import alike, decline, simulated
from samples import ROOT

CLEAN = pd.read_csv(ROOT / "data/log.csv")
AMOUNTS = "--cost", "stable=0,slipping=1,crisis=5", "--resource", "none=0,call=15"


@pytest.fixture
def estimate(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(log, *flags, amounts=AMOUNTS):
        log.to_csv("log.csv", index=False)
        return run("estimate", "log.csv", *amounts, *flags)

    return invoke


def test_the_table_and_the_list_mark_an_unknown_index_and_a_flag_settles_it(estimate):
    log = CLEAN.assign(action=CLEAN.action.where(CLEAN.state != "crisis", "call"))
    status, out, err = estimate(log, "--budget", 60, "--served", "--plot", "index.png")
    assert status == 0
    assert "gear" not in out + err
    assert ["crisis", "call", "unknown", "-", "-"] in [line.split() for line in out.splitlines()]
    assert "--known" in out
    in_crisis = log.groupby("patient").state.last().loc[lambda states: states == "crisis"].index
    assert {line.split()[0] for line in out.splitlines() if line[0:1] == "P" and "unknown" in line} == set(in_crisis)
    document = json.loads(estimate(log, "--json")[1])
    assert (document["unknown"], document["values"][2]) == ([["crisis", "none"]], [None])
    status, out, err = estimate(log, "--known", "crisis,none:crisis=0.9,slipping=0.1", "--json")
    assert (json.loads(out)["transitions"][0][2], err) == ([0, 0.1, 0.9], "")


def test_the_account_gives_flags_and_each_flag_works(estimate):
    log = CLEAN.assign(action=CLEAN.action.where(CLEAN.action == "call")).drop(index=[5, 40])
    assert "--blank none" in estimate(log)[1]
    assert "--between none" in estimate(log, "--blank", "none")[1]
    out = estimate(log, "--blank", "none", "--between", "none", "--step", "week", "--resets", "call")[1]
    assert "596 transitions, and 2 moves over several periods, of 40 units. A period is 1 week." in out
    assert "638 read, 638 used, 0 dropped" in out


def test_a_large_model_prints_a_summary(estimate):
    log = simulated(alike(np.asarray(decline(30, "nudged").transitions), 2000), 6, np.random.default_rng(0), first=29)
    amounts = "--cost", ",".join(map(str, range(30))), "--absorbing", 29
    short, whole = (estimate(log, *flags, amounts=amounts)[1].splitlines() for flags in ((), ("--all",)))
    assert len(short) < 30 < len(whole)
    assert max(map(len, whole)) < 160


def test_a_list_that_skips_a_rank_says_why(estimate):
    log = CLEAN.assign(action=CLEAN.action.where(CLEAN.state != "crisis", "call"))
    out = estimate(log, "--known", "crisis,none:crisis=1", "--budget", 60, "--ranked", "--policy", "myopic")[1]
    served = [line.split()[2] == "call" for line in out.splitlines() if line.startswith("P1")]
    assert served != sorted(served, reverse=True)
    assert "passed over: myopic does not go by the index" in out


def test_a_seed_draws_the_list(estimate):
    lists = [estimate(CLEAN, "--budget", 60, "--served", "--sample", seed)[1] for seed in (1, 1, 2)]
    assert lists[0] == lists[1] != lists[2].replace("seed 2", "seed 1")
