"""Made-up tables, each of a kind that is easily misread."""

import numpy as np
import pytest

import mgbopt as mg

from samples import ROOT

pytestmark = pytest.mark.filterwarnings("error::mgbopt.ModelWarning")

TABLES = {path.name: path for path in ROOT.glob("tests/cases/tables/**/*.*")}
PLAIN = "blank_repeats.csv", "cost_dash.csv", "pct_header.csv", "model.ods", "model.xls"
WORKBOOKS = "long_per_action.xlsx", "merged.xlsx", "side_note.xlsx"
EXPORTS = "export_pd_boolfloat.csv", "export_pd_floatnext.csv", "export_r_na.csv", "export_r_table_tab.tsv"
WARNINGS = {
    "res_hours.csv": "If 'hours' gives it",
    "two_costs.csv": "'action cost' were ignored",
    "event_cost_blank.csv": "line 5: Only this row gives a cost",
    "discount_rate5.csv": "the factor is 0.952381",
    "typo_and_rounded.csv": "state 'good', gear 'leave' sum to 0.28",
    "sum099.csv": "sum to 0.99. Rounding",
    "sheet_per_action.xlsx": "were taken to use 0, 1",
}
ERRORS = {
    "export_formula_xlsxwriter.xlsx": "never calculated",
    "export_formula_partial.xlsx": "never calculated",
    "formula_error.xls": "line 8: A cell holds a formula's error",
    "formula_error.ods": "line 4: A cell holds a formula's error",
    "blocks.csv": "costs are missing",
}


@pytest.mark.parametrize("name", [*PLAIN, *WORKBOOKS, *EXPORTS])
def test_a_table_reads_as_its_reference(name):
    found, reference = mg.load(TABLES[name]), mg.load(TABLES["export_base.csv" if name in EXPORTS else "model.csv"])
    assert (found.states, found.gears) == (reference.states, reference.gears)
    for table in ("transitions", "cost", "resource"):
        np.testing.assert_allclose(getattr(found, table), getattr(reference, table), rtol=1e-12)


@pytest.mark.parametrize("name", ["german.csv", "cost_thou0.csv", "wide.csv"])
def test_thousands_and_a_column_for_each_next_state(name):
    found = mg.load(TABLES[name], 0.9)
    assert found.cost[:, 0].tolist() == [0, 250, 1250]
    np.testing.assert_allclose(found.transitions, mg.load(TABLES["model.csv"]).transitions)


@pytest.mark.parametrize(("name", "message"), WARNINGS.items())
def test_a_guess_is_named(name, message):
    with pytest.warns(mg.ModelWarning, match=message):
        mg.load(TABLES[name], 0.9 if name.endswith("xlsx") else None, normalize="typo" in name)


@pytest.mark.parametrize(("name", "message"), ERRORS.items())
def test_a_table_that_lacks_numbers_is_refused(name, message):
    with pytest.raises(mg.ModelError, match=message):
        mg.load(TABLES[name], 0.9)


def test_a_reader_too_old_to_see_errors_says_so(monkeypatch):
    monkeypatch.delattr("python_calamine.CellError")
    with pytest.warns(Warning) as given:
        mg.load(TABLES["formula_error.xls"])
    assert any("upgrade python-calamine" in str(own.message) for own in given)


def test_states_go_by_name_and_by_label():
    assert mg.load_states(TABLES["states_machine_col.csv"], mg.load_fleet(TABLES["fleet.csv"], 2)).tolist() == [
        2,
        1,
        0,
    ]
    fleet = mg.load_fleet(TABLES["one_based.csv"], 1)
    with pytest.warns(mg.ModelWarning, match="read as positions"):
        assert mg.dual_bound(fleet, [0]).value == mg.dual_bound(fleet, ["1"]).value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["Pr(state {})", "P({})", "Prob [next state = {}]"])
def test_a_column_of_probabilities_for_each_next_state(title, tmp_path):
    header = f"Initial State,Action,{title.format(1)},{title.format(2)},Cost\n"
    (tmp_path / "m.csv").write_text(header + "1,0,0.7,0.3,0\n1,1,1,0,0\n2,0,0,1,1\n2,1,0.8,0.2,1\n")
    assert mg.load(tmp_path / "m.csv", 0.9).transitions.tolist() == [[[0.7, 0.3], [0, 1]], [[1, 0], [0.8, 0.2]]]


def test_a_hundred_models_in_one_file_give_one_warning(tmp_path):
    moves = [(state, action, to) for state in range(2) for action in range(2) for to in range(2)]
    rows = [f"{j},{a},{k},{model},0.5,{j + a * k + model}" for model in range(100) for j, a, k in moves]
    (tmp_path / "m.csv").write_text("\n".join(["idstatefrom,idaction,idstateto,idoutcome,probability,reward", *rows]))
    with pytest.warns(mg.ModelWarning, match="averaged by probability. The same holds in 99 more places") as heard:
        fleet = mg.load_fleet(tmp_path / "m.csv", 10, discount=0.9)
    assert (len(heard), len(fleet), fleet[7].cost.tolist()) == (1, 100, [[-7, -7.5], [-8, -8.5]])
