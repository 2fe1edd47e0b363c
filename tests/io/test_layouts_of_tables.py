"""Tables as people lay them out: each is read rightly, or says what it guessed, or is refused."""

import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mgbopt as mg

pytestmark = pytest.mark.filterwarnings("error::mgbopt.ModelWarning")

LONG = """state,gear,next_state,probability,cost,resource
new,run,new,0.75,0,0
new,run,old,0.25,0,0
new,fix,new,1,0,2.5
old,run,old,1,1300,0
old,fix,new,0.6,1300,2.5
old,fix,old,0.4,1300,2.5
"""
WIDE = "state,action,new,old,cost,resource\nnew,run,.75,.25,0,0\nnew,fix,1,,0,2.5\n"
WIDE += "old,run,0,1,1300,0\nold,fix,.6,.4,1300,2.5\n"
MATRICES = "run,new,old\nnew,.75,.25\nold,0,1\n\nfix,new,old\nnew,1,0\nold,.6,.4\n"
MODEL = mg.Bandit(
    [[[0.75, 0.25], [0, 1]], [[1, 0], [0.6, 0.4]]],
    [[0, 0], [1300, 1300]],
    [0, 2.5],
    discount=0.9,
    states=["new", "old"],
    gears=["run", "fix"],
)


def frame(text=LONG):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture
def written(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
            for name, text in sheets.items():
                frame(text).to_excel(book, sheet_name=name, index=False)
        return tmp_path / "book.xlsx"

    return write


SAME = {
    "a column for each next state": WIDE,
    "the resource first": frame(WIDE)[["resource", "cost", "old", "new", "action", "state"]].to_csv(index=False),
    "with a prefix": WIDE.replace("new,old,cost", "to new,to old,cost"),
    "blocks": MATRICES + "\nstate,cost\nnew,0\nold,1300\n\ngear,resource\nrun,0\nfix,2.5\n",
    "costs as a matrix": MATRICES
    + "\ncost,run,fix\nnew,0,0\nold,1300,1300\n\nresource,run,fix\nnew,0,2.5\nold,0,2.5\n",
    "blanks repeat": LONG.replace("new,run,old", ",,old").replace("new,fix", ",fix").replace("old,fix,old", ",,old"),
    "a dash": LONG.replace(",0,", ",-,"),
    "thousands": LONG.replace("1300", '"1,300"'),
    "German": LONG.replace(",", ";").replace(".", ",").replace("1300", "1.300"),
    "percent": frame()
    .assign(probability=lambda t: 100 * t.probability)
    .to_csv()
    .replace("probability", "probability (%)"),
    "R's NA": LONG.replace("0.4,1300,2.5", "0.4,NA,NA"),
    "R's row names": frame().to_csv(sep="\t", index_label=False),
    "pandas' yes": frame().assign(controllable=1.0).to_csv(),
    "a row a project": "project,p_new_run_new,p_new_run_old,p_new_fix_new,p_old_run_old,p_old_fix_new,p_old_fix_old,"
    "cost_new,cost_old,resource_run,resource_fix\nA,.75,.25,1,1,.6,.4,0,1300,0,2.5\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_model_is_read_without_a_word(written, text):
    assert mg.load(written(text), 0.9) == MODEL


def test_a_dataframe_is_a_table():
    tables = frame(), frame(WIDE), frame().set_index(["state", "gear"]), frame().set_axis(range(10, 16))
    assert [mg.load(table, 0.9) for table in tables] == [MODEL] * 4
    assert list(mg.load_fleet([frame(), frame(WIDE)], 3, 0.9)) == [MODEL] * 2


def test_a_sheet_for_each_gear(workbook):
    run, fix = (
        part.replace(name, "state", 1) for part, name in zip(MATRICES.split("\n\n"), ("run", "fix"), strict=True)
    )
    costs = "state,cost\nold,1300\nnew,0"
    assert mg.load(workbook(run=run, fix=fix, costs=costs, gears="gear,resource\nrun,0\nfix,2.5"), 0.9) == MODEL
    with pytest.warns(mg.ModelWarning, match="'run', 'fix' were taken to use 0, 1"):
        assert mg.load(workbook(run=run, fix=fix, costs=costs), 0.9) == MODEL.replace(resource=[0, 1])
    parts = {gear: rows.drop(columns="gear").to_csv(index=False) for gear, rows in frame().groupby("gear")}
    assert mg.load(workbook(**parts), 0.9) == MODEL


def test_merged_cells_and_a_note_beside_the_table(workbook):
    book = openpyxl.load_workbook(path := workbook(model=LONG))
    book.active.merge_cells("A2:A4")
    book.active["I3"] = "ask about this"
    book.save(path)
    assert mg.load(path, 0.9) == MODEL


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(workbook, stored):
    book = openpyxl.load_workbook(path := workbook(model=LONG))
    book.active["E7"] = "=650*2"
    book.save(path)
    with zipfile.ZipFile(path) as source:
        parts = {
            name: source.read(name).replace(b"<v/>", b"<v />").replace(b"<v></v>", b"<v />")
            for name in source.namelist()
        }
    for value, outcome in ((stored, None), (b"<v>1300</v>", MODEL)):
        with zipfile.ZipFile(path, "w") as target:
            for name, part in parts.items():
                target.writestr(name, part.replace(b"<v />", value))
        if outcome is None:
            with pytest.raises(mg.ModelError, match="E7 holds a formula that was never calculated"):
                mg.load(path, 0.9)
        else:
            assert mg.load(path, 0.9) == outcome


GUESSES = {
    "'hours' gives it": LONG.replace("resource", "hours").replace("run", "0").replace("fix", "1"),
    "'action cost' were ignored": frame().assign(**{"action cost": 5}).to_csv(index=False),
    "Only this row gives a cost for state 'old', gear 'fix'": LONG.replace("0.6,1300", "0.6,"),
    "sum to 0.99. Rounding explains": LONG.replace("0.75", "0.74"),
}


@pytest.mark.parametrize(("message", "text"), GUESSES.items())
def test_a_guess_is_never_silent(written, message, text):
    with pytest.warns(mg.ModelWarning, match=message):
        mg.load(written(text), 0.9)


def test_a_rate_and_a_slip_are_named(written):
    with pytest.warns(mg.ModelWarning, match="the factor is 0.952381"):
        mg.load(written(frame().assign(discount="5%").to_csv()))
    with pytest.warns(mg.ModelWarning, match="state 'old', gear 'fix' sum to 0.46"):
        mg.load(written(LONG.replace("0.6,", "0.06,").replace("0.75", "0.74")), 0.9, normalize=True)


def test_columns_settle_a_guess(written):
    path = written(frame().assign(Age=70).to_csv().replace("resource", "Minutes"))
    assert mg.load(path, 0.9, columns={"resource": "Minutes", "ignore": "Age"}) == MODEL
    with pytest.raises(mg.ModelError, match="No table has a column 'Minuets'"):
        mg.load(written(LONG), 0.9, columns={"resource": "Minuets"})


REFUSALS = {
    "their costs are missing. Add a sheet": MATRICES,
    "line 8: This looks like a row of totals": LONG + "Total,,,4,3900,7.5\n",
    "line 2: This looks like a row of units": LONG.replace("resource\n", "resource\n,,,share,EUR,hours\n"),
    "sum to 0.9,": LONG.replace("0.6,", "0.5,"),
    "a column for each next state": "a,b\n1,2\n",
}


@pytest.mark.parametrize(("message", "text"), REFUSALS.items())
def test_a_refusal_says_what_to_do(written, message, text):
    with pytest.raises(mg.ModelError, match=message):
        mg.load(written(text), 0.9)


def fleet_table(title="project"):
    return pd.concat(
        [
            frame().assign(**{title: name}, cost=lambda t, k=k: t.cost + k)
            for k, name in enumerate(("4567", "12A", "2024-17"))
        ]
    )


def test_any_column_may_name_the_projects_and_count_them():
    table = fleet_table("Pump no.").assign(count=np.repeat([1, 2, 1], 6))
    with pytest.warns(mg.ModelWarning, match="'Pump no.' was taken as the projects' names"):
        fleet = mg.load_fleet(table, 3, 0.9)
    assert [fleet.name(k) for k in range(4)] == ["4567", "12A#1", "12A#2", "2024-17"]
    assert len(mg.load_fleet(table, 3, 0.9, columns={"project": "Pump no."})) == 4


def test_a_row_a_project_may_leave_out_the_remainder():
    table = pd.DataFrame(
        {"Patient": ["a", "b"], "p001": [0.1, 0.2], "p011": [0.3, 0.4], "p101": [0.5, 0.6], "p111": [0.7, 0.8]}
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        fleet = mg.load_fleet(table.assign(reward_0=0, reward_1=1), 1, 0.9)
    assert len(said) == 3
    assert np.allclose(fleet[1].transitions, [[[0.8, 0.2], [0.4, 0.6]], [[0.6, 0.4], [0.2, 0.8]]])


def test_states_are_matched_by_name_whatever_the_title():
    fleet = mg.load_fleet(fleet_table(), 3, 0.9)
    states = pd.DataFrame(
        {"ward": ["x", "y", "x"], "machine": ["2024-17", "4567", "12A"], "state": ["old", "new", "new"]}
    )
    assert mg.load_states(states, fleet).tolist() == [0, 0, 1]
    assert mg.load_states(states[["state"]], fleet).tolist() == [1, 0, 0]
    with pytest.raises(mg.ModelError, match="No column holds the projects' names"):
        mg.load_states(states[["ward", "state"]], fleet)


def test_a_quota_may_name_a_column():
    table = fleet_table().assign(Parts=lambda t: 1 * (t.gear == "fix"))
    fleet = mg.load_fleet(table, 10, 0.9, quotas=[mg.Quota("Parts", at_most=1)], horizon=3)
    assert mg.allocate(fleet, ["old"] * 3, "lagrangian").sum() == 1


def test_integer_labels_that_are_not_positions():
    fleet = mg.Fleet([MODEL.replace(states=[1, 2])], 2.5, [2], names=["m"])
    by_label = ["1", "2"], {"m#2": 2, "m#1": 1}, pd.Series([1, 2]), pd.Series([2, 1], ["m#2", "m#1"])
    assert [mg.allocate(fleet, states, "lagrangian").tolist() for states in by_label] == [[0, 1]] * 4
    with pytest.warns(mg.ModelWarning, match="read as positions"):
        assert mg.allocate(fleet, [1, 0]).tolist() == [1, 0]
    with pytest.raises(mg.ModelError, match="no state for the projects 'm#2'"):
        mg.allocate(fleet, {"m#1": 1})
    assert mg.evaluate(MODEL, {"old": "fix", "new": "run"}).cost == pytest.approx(mg.evaluate(MODEL, [0, 1]).cost)


def test_pandas_may_write_a_next_state_as_a_float(written):
    table = frame(LONG.replace("new", "0").replace("old", "1")).astype({"next_state": float})
    assert mg.load(written(table.to_csv()), 0.9) == MODEL.replace(states=[0, 1])


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    "labels", [["4567", "12A"], ["1", "2"], [1, "b"], ["=1+1", "a\x1b[2J\n"], ["'x", "'12"], ["", " "]]
)
def test_labels_come_back_as_they_went(tmp_path, suffix, labels):
    model = MODEL.replace(states=labels, cost=[[0.1 + 0.2] * 2, [1 / 3] * 2])
    mg.save(model, path := tmp_path / f"model{suffix}")
    assert mg.load(path) == model
    assert suffix == ".xlsx" or not any(sign in path.read_text() for sign in ("\x1b", "\n=", "'4567", "'12A"))


def test_a_read_only_file_is_not_replaced(written):
    (path := written("keep")).chmod(0o444)
    with pytest.raises(mg.ModelError, match="read-only"):
        mg.save(MODEL, path)
    assert path.read_text() == "keep"
