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


def test_states_go_by_name_and_by_label():
    assert mg.load_states(TABLES["states_machine_col.csv"], mg.load_fleet(TABLES["fleet.csv"], 2)).tolist() == [
        2,
        1,
        0,
    ]
    fleet = mg.load_fleet(TABLES["one_based.csv"], 1)
    with pytest.warns(mg.ModelWarning, match="read as positions"):
        assert mg.dual_bound(fleet, [0]).value == mg.dual_bound(fleet, ["1"]).value
