import warnings
from fractions import Fraction

import numpy as np
import pytest

import mgbopt as mg

from samples import CLEAN, EXPECTED, ROOT, assert_same_index

EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def load(tmp_path):
    def read(content, name="model.csv", discount=0.9, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return mg.load(tmp_path / name, discount, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": EUROPEAN,
    "european thousands": EUROPEAN.replace("1250,5", "1.250,5"),
    "spaced thousands": EUROPEAN.replace("1250,5", "1\u202f250,5"),
    "english thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "quoted decimal commas": CLEAN.replace("0.75", '"0,75"').replace("0.25", '"0,25"'),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "title": "Machine states, 2026\n\n" + CLEAN,
    "empty rows and comments": CLEAN.replace("usé,vite", "\n,,,,,\n# the worn state\nusé,vite") + "\n\n",
    "repeated header": CLEAN.replace("usé,vite", HEADER + "\nusé,vite"),
    "extra columns": "".join(f"{k},{line},note\n" for k, line in enumerate(CLEAN.splitlines())),
    "padding": CLEAN.replace(",", " , "),
    "column order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "header spelling": " STATE,Gear,Next State,Probability,Cost (€),resource \n" + BODY,
    "synonyms": "from,action,to,prob,cost,resources\n" + BODY,
    "percent and fractions": CLEAN.replace("0.3,", "30%,").replace("0.75", "3/4").replace("0.7,", "70 %,"),
    "cost on one row": CLEAN.replace("0.25,0.5,0", "0.25,,").replace("0.7,5,1", "0.7,,"),
    "rewards": "state,gear,to,p,reward,resource\n"
    + "".join("{},{},{},{},\u2212{},{}\n".format(*line.split(",")) for line in BODY.splitlines()),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_table_as_people_save_it(load, content):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load(content) == EXPECTED


def test_a_legacy_code_page_is_read_with_a_warning_or_by_name(load):
    with pytest.warns(mg.ModelWarning, match="line 3.*Windows-1252"):
        assert load(CLEAN.encode("cp1252")) == EXPECTED
    assert load(CLEAN.replace("usé", "износ").encode("cp1251"), encoding="cp1251").states == ("neuf", "износ")


@pytest.mark.parametrize(
    "labels", [("NA", "007"), ("7", "007"), ("null", "機械"), ("nan", "None"), ("'s-Gravenhage", "1e3")]
)
def test_labels_are_kept_as_written(load, labels):
    assert load(CLEAN.replace("neuf", labels[0]).replace("usé", labels[1])).states == labels


WRONG = [
    (CLEAN.replace("vite,neuf", "vite,nuef"), "line 4: The next state 'nuef' is never defined"),
    (CLEAN + "usé,lent,usé,0.7,5,1\n", "line 8: .* duplicate of line 7"),
    (CLEAN + "x,vite,neuf,1,1,2\nx,lent,neuf,1,1,1\n", "line 8: State 'x' is missing gear 'repos'.*the lowest"),
    (CLEAN + "neuf,Vite,neuf,1,1,2\n", "line 8: Gear 'Vite' looks like another spelling of 'vite'"),
    (CLEAN.replace("usé,vite", "use\u0301,vite"), "line 4: State .* looks like another spelling"),
    (CLEAN.replace("usé,vite", "Usé,vite"), "line 4: State 'Usé' looks like another spelling of 'usé'"),
    (CLEAN.replace("0.3,", "NaN,"), "line 6: The probability 'NaN' is not a finite number"),
    (CLEAN.replace("0.3,", "03-Jan,"), "line 6: The probability '03-Jan'"),
    (CLEAN.replace("0.3,", ","), "line 6: The probability is empty"),
    (CLEAN.replace("0.3,", "-0.3,"), "line 6: The probability is negative"),
    (CLEAN.replace("0.3,", "0.2,"), "line 6: .*state 'usé', gear 'lent' sum to 0.9"),
    (CLEAN.replace("0.3,", "0,3,"), "line 6: The row has 7 cells"),
    (CLEAN.replace("1250.5", "1e999"), "line 4: The cost '1e999'"),
    (CLEAN.replace("1250.5", "1_0"), "line 4: The cost '1_0'"),
    (HEADER + '\na,0,a,1,"1,250",0\na,1,a,1,0,1\n', "line 2: The cost '1,250' could be a decimal"),
    (HEADER.replace(",", ";") + "\na;0;a;1;1.250;0\na;1;a;1;0;1\n", "line 2: The cost '1.250' could be a decimal"),
    (CLEAN.replace("1250.5", ""), "line 4: No row of state 'usé', gear 'vite' gives its cost"),
    (CLEAN.replace("0.7,5,1", "0.7,5,2"), "line 7: The resource .* line 6 gives 1"),
    (HEADER + "\n" + BODY[BODY.index(",") :], "line 2: The state is empty"),
    (CLEAN.replace("usé,vite", '"usé,vite'), "line 4: A quotation mark is never closed"),
    (CLEAN[:-6], "line 7: .*cut off"),
    (CLEAN.replace("probability", "chance"), "line 1: The header has no column for 'probability'"),
    (CLEAN.replace("resource", "reward"), "line 1: .*either a cost or a reward"),
    (CLEAN.replace("resource", "Cost"), "line 1: .*all give the cost"),
    (CLEAN.replace("resource", "note"), "line 2: The gears have names"),
    (HEADER, "no rows"),
    ("", "empty"),
    (bytes(range(256)), "header|valid"),
]


@pytest.mark.filterwarnings("ignore::mgbopt.ModelWarning")
@pytest.mark.parametrize(("content", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_table_gives_file_line_and_cause(load, content, message):
    with pytest.raises(mg.ModelError, match=f"model.csv.*({message})"):
        load(content)


def test_a_stated_decimal_mark_settles_the_doubt(load):
    assert load(EUROPEAN.replace("1250,5", "1.250"), decimal=",").cost[1, 2] == 1250


def test_a_short_table_cannot_ask_for_a_huge_model(load):
    rows = "".join(f"a,{k},a,1,0\ns{k},0,a,1,0\n" for k in range(200_000))
    with pytest.raises(mg.TooLargeError, match="200,000 gears"):
        load("state,gear,to,p,cost\n" + rows)


def test_a_table_needs_a_discount(load):
    with pytest.raises(mg.ModelError, match="--discount"):
        load(CLEAN, discount=None)


def test_costs_that_differ_by_next_state_are_averaged(load):
    with pytest.warns(mg.ModelWarning, match="line 7.*averaged"):
        assert load(CLEAN.replace("0.7,5", "0.7,15")).cost[1, 1] == pytest.approx(12)


def test_a_lone_higher_gear_is_suspicious(load):
    with pytest.warns(mg.ModelWarning, match="line 2: Only state 'neuf', gear 'lent'"):
        assert load(CLEAN.replace("neuf,repos", "neuf,lent")) == EXPECTED


def test_numbered_gears_need_no_resource(load):
    bandit = load("state,action,to,p,cost\n1,10,1,1,0\n1,2,1,1,3\n")
    assert (bandit.states, bandit.gears) == ((1,), (2, 10))
    assert_same_index(mg.compute_index(bandit).values, [[3]])


def test_long_fractions_stay_exact(load):
    cost = Fraction(10**30 + 1, 3 * 10**30)
    bandit = load(f"state,gear,to,p,cost\na,0,a,1,{cost}\na,1,a,1,0\n")
    assert mg.compute_index(bandit, exact=True).exact_values[0, 0] == cost


def test_no_cut_of_a_saved_table_is_read_silently_as_another_model(load, tmp_path):
    for controllable in ([True, True], [False, True]):
        bandit = mg.Bandit(
            np.full((3, 2, 2), 0.5), [[3, 2, 1.5], [7, 4, 2.25]], discount=0.95, controllable=controllable
        )
        mg.save(bandit, tmp_path / "whole.csv")
        data = (tmp_path / "whole.csv").read_bytes()
        for length in range(len(data)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    read = load(data[:length], discount=None)
                except mg.ModelError:
                    continue
            # With one controllable state, a table cut between its gears is a whole table of fewer gears.
            assert read == bandit or caught or (read.n_gears == 2 and not controllable[0]), data[:length]


def test_a_state_may_lack_a_gear_by_a_warning_or_by_an_infinite_cost(load):
    with pytest.warns(mg.ModelWarning, match="line 2: State 'neuf' is missing gear 'lent'"):
        bandit = load(CLEAN + "neuf,vite,neuf,1,1,0.5\n")
    assert (bandit.gears, bandit.available.tolist()) == (EXPECTED.gears, [[True, False, True], [True] * 3])
    with warnings.catch_warnings(action="error"):
        assert load(CLEAN + "neuf,vite,neuf,1,1,0.5\nneuf,lent,neuf,1,Inf,0\n") == bandit


def test_tied_resources_give_a_model_without_an_index(load):
    with pytest.warns(mg.ModelWarning, match="line 6: .*no index"):
        bandit = load(CLEAN.replace("2.5", "1"))
    with pytest.raises(mg.ModelError, match="state 'usé', gear 'lent' is 1.*no index"):
        mg.compute_index(bandit)


def test_numpy_numbers_in_an_object_column():
    import pandas as pd

    frame = pd.read_csv(ROOT / "tests/cases/tables/model.csv")
    boxed = frame.assign(cost=pd.Series([np.float64(cost) for cost in frame["cost"]], dtype=object))
    assert mg.load(boxed, 0.9) == mg.load(frame, 0.9)


@pytest.mark.filterwarnings("ignore:.*Is the file whole")
@pytest.mark.parametrize("odd_rows", [1, 2, 4])
def test_a_projects_name_in_another_case_or_unicode_form(tmp_path, odd_rows):
    def load(odd):
        rows = [f"{state},{gear},{1 - state},1,{state + gear}" for state in (0, 1) for gear in (0, 1)]
        lines = [f"{name},{row}" for row, name in zip(rows, ["café"] * (4 - odd_rows) + [odd] * odd_rows, strict=True)]
        lines = [f"café,{row}" for row in rows] * (odd_rows == 4) + lines
        (tmp_path / "f.csv").write_text("\n".join(["project,state,gear,next,probability,cost", *lines]), "utf-8")
        return mg.load_fleet(tmp_path / "f.csv", 1, 0.9)

    if odd_rows == 4:
        with pytest.warns(mg.ModelWarning, match="read as two projects"):
            assert len(load("Café")) == 2
        return
    assert list(load("cafe\u0301").problem.names) == ["café"]
    with pytest.raises(mg.ModelError, match=f"line {6 - odd_rows}: Project 'Café' looks like another spelling"):
        load("Café")
