import csv
import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import mgbopt as mg
from mgbopt.io import files

from samples import CASES, case_bandit, random_dense

every_format = pytest.mark.parametrize("suffix", [".json", ".csv", ".tsv", ".npz"])
AWKWARD = [
    "=1+1",
    "+x",
    "-x",
    "@x",
    "007",
    "7",
    "1/3",
    "TRUE",
    "MAR1",
    "'a",
    " a ",
    "a,b",
    'a"b',
    "a\nb",
    "",
    "#",
    "état",
]


def round_trip(bandit, path):
    mg.save(bandit, path)
    return mg.load(path)


@every_format
def test_round_trips_change_no_bit(tmp_path, suffix):
    age, frozen = (
        mg.models.age_of_information(30, rate=0.1),
        random_dense(2, 2, 1).replace(controllable=[0, 0]),
    )
    for bandit in (random_dense(7, 3, 0.123456789012345678), age, frozen, *map(case_bandit, CASES[::6])):
        assert round_trip(bandit, tmp_path / f"m{suffix}") == bandit
    assert round_trip(age, tmp_path / f"m{suffix}").is_sparse


@every_format
@pytest.mark.parametrize("sparse", [False, True])
def test_round_trips_keep_fractions(tmp_path, suffix, sparse):
    odd = Fraction(10**25 + 1, 3 * 10**25)
    transitions = np.array([np.eye(8, dtype=int), np.roll(np.eye(8, dtype=int), 1, axis=1)], dtype=object)
    transitions[1, 0, :2] = odd, 1 - odd
    bandit = mg.Bandit(transitions, [[k * odd, 0] for k in range(8)], [0, odd], discount=odd)
    expected = mg.compute_index(bandit, exact=True).exact_values
    if sparse:
        bandit = round_trip(bandit, tmp_path / "sparse.csv")
        assert bandit.is_sparse
    assert (mg.compute_index(round_trip(bandit, tmp_path / f"m{suffix}"), exact=True).exact_values == expected).all()


@every_format
@pytest.mark.parametrize("labels", [AWKWARD, [5, "five", "5", -2]])
def test_labels_come_back_unchanged(tmp_path, suffix, labels):
    bandit = random_dense(len(labels), 2, 0.9).replace(states=labels, gears=["=off", "1"])
    assert round_trip(bandit, tmp_path / f"m{suffix}") == bandit


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    mg.save(random_dense(len(AWKWARD), 2, 0.9).replace(states=AWKWARD), tmp_path / "m.csv")
    with open(tmp_path / "m.csv", encoding="utf-8-sig", newline="") as file:
        cells = {row["state"] for row in csv.DictReader(file)}
    assert {"'" + label for label in AWKWARD[:9]} <= cells


def test_sparse_json_is_small(tmp_path):
    mg.save(mg.Bandit([sp.eye_array(3000)] * 2, np.zeros((3000, 2)), discount=0.5), tmp_path / "m.json")
    assert (tmp_path / "m.json").stat().st_size < 300_000


MODEL = CASES[2]["model"]
SPARSE_GEAR = {"state": [0, 1, 2], "next_state": [0, 1, 2], "probability": [1, 1, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(MODEL | {"version": 4}), "version 4"),
        (json.dumps(MODEL | {"format": "other"}), "format is 'other'"),
        (json.dumps(MODEL).replace("resource", "resources"), "Did you mean 'resource'"),
        (json.dumps(MODEL | {"reward": MODEL["cost"]}), "either"),
        (json.dumps(MODEL | {"cost": [[1, float("nan")]] * 3}), "state 0, gear 1 is nan"),
        (json.dumps(MODEL | {"cost": {"a": 1}}), "cost"),
        (
            json.dumps(MODEL | {"transitions": [SPARSE_GEAR, SPARSE_GEAR | {"state": [0, 1, -1]}]}),
            "from 0 to 2",
        ),
        (
            json.dumps(MODEL | {"transitions": [SPARSE_GEAR, SPARSE_GEAR | {"state": [0]}]}),
            "differ in length",
        ),
        (json.dumps(MODEL | {"transitions": [{k: v * 2 for k, v in SPARSE_GEAR.items()}] * 2}), "duplicate"),
        (json.dumps(MODEL, indent=1)[:200], r"line \d+: .*cut off"),
        ('{"cost": 1, "cost": 2}', "twice"),
        ("[" * 10**6, "nested"),
        ("[" + "9" * 10**5 + "]", "digits"),
        ("[]", "one JSON object"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(mg.ModelError, match=f"m.json.*{message}"):
        mg.load(tmp_path / "m.json")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(mg.TooLargeError, match="limit"):
        mg.load(tmp_path / "big.csv")
    (tmp_path / "big.csv").unlink()


@every_format
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"m{suffix}"
    path.write_text("precious")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(mg.ModelError, match="No space left"):
        mg.save(random_dense(2, 2, 0.9), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("precious", [path])
