"""Files that release 0.1 wrote, in `tests/cases/released`, open whole."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import mgbopt as mg

from samples import ROOT

FOLDER = ROOT / "tests/cases/released"
THIRD = Fraction(10**30 + 1, 3 * 10**30)
DENSE = mg.Bandit(
    [[[0.75, 0.25], [0, 1]], [[0.75, 0.25], [0.3, 0.7]], [[0.75, 0.25], [1, 0]]],
    [[0.5, 0.5, 0.5], [4, THIRD, 12.5]],
    [0, 1, 2.5],
    discount=0.9,
    controllable=[False, True],
    states=["007", "=usé"],
    gears=["rest", "2024-17", "-fast"],
)
SPARSE = mg.Bandit([sp.eye_array(8), sp.eye_array(8, k=1) + sp.eye_array(8, k=-7)], np.eye(8, 2), discount=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["csv", "json", "npz", "pickle"])
@pytest.mark.parametrize(("name", "expected"), [("dense", DENSE), ("sparse", SPARSE)])
def test_a_model(name, expected, suffix):
    path = FOLDER / f"{name}.{suffix}"
    bandit = pickle.loads(path.read_bytes()) if suffix == "pickle" else mg.load(path)
    assert (bandit, bandit.is_sparse) == (expected, expected.is_sparse)
    assert str(mg.compute_index(bandit, True).exact_values) == str(mg.compute_index(expected, True).exact_values)


def test_a_fleet_table_and_an_index_table(run):
    fleet = mg.load_fleet(FOLDER / "fleet.csv", 5)
    assert (list(fleet), [fleet.name(k) for k in range(3)]) == ([DENSE] * 3, ["12A#1", "12A#2", "4567"])
    assert run("verify", FOLDER / "dense.csv", "--values", FOLDER / "index.csv")[0] == 0


def test_every_released_name_is_still_there():
    for name in (FOLDER / "names.txt").read_text().split():
        value = mg
        for part in name.split("."):
            value = getattr(value, part)
        assert value is not None


def test_pickled_results_open_and_still_answer():
    old = pickle.loads((FOLDER / "results.pickle").read_bytes())
    machine = mg.models.machine_maintenance(3)
    index = mg.compute_index(machine)
    for result in (old["index"], old["batch"][0]):
        np.testing.assert_allclose(result.values, index.values)
        assert result.policy(5).tolist() == index.policy(5).tolist()
        assert result.path.price_noise.shape == index.path.price_noise.shape
    assert mg.dual_bound(old["fleet"]).value == pytest.approx(old["bound"].value)
    assert mg.solve_exact(old["fleet"]).value == pytest.approx(old["exact"].value)
    assert mg.downshift(machine, old["family"]).pcl_indexable
    assert all(str(value) and repr(value) for value in old.values())
