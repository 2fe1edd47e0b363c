import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import mgbopt as mg
from mgbopt.cli import progress

from samples import ROOT, assert_same_index, named_case, near_tie, strict

AGE = ROOT / "data/age.csv"


def test_the_shipped_file_is_the_age_model_and_verifies(run):
    assert mg.load(AGE) == mg.models.age_of_information(20)
    status, out, err = run("verify", AGE)
    assert (status, err) == (0, "")
    assert out.startswith("indexable")
    assert "passed: The LP agrees" in out


def test_index_as_json(run, tmp_path):
    mg.save(named_case("monotone_infinite_discounted_5"), tmp_path / "m.json")
    status, out, _ = run("index", tmp_path / "m.json", "--json", "--exact", "--family", "thresholds")
    document = strict(out)
    assert (status, document["verdict"], document["states"]) == (0, "monotone", [0, 1, 2])
    assert document["values"][0] == [None] * 3
    assert document["values"][2] == [31 / 7, 31 / 7, "-inf"]
    assert document["exact_values"][2] == ["31/7", "31/7", "-inf"]
    assert document["downshift"]["pcl_indexable"] is False


def test_an_undecided_model_is_still_an_answer(run, tmp_path, floats_only):
    mg.save(near_tie(), tmp_path / "m.json")
    status, out, _ = run("index", tmp_path / "m.json", "--json")
    assert (status, strict(out)["verdict"]) == (0, "undecided")


def test_the_verdict_stands_where_downshift_cannot_run(run, tmp_path):
    mg.save(mg.models.verdict_example("undecided"), tmp_path / "m.json")
    status, out, err = run("index", tmp_path / "m.json", "--family", "thresholds", "--json")
    assert (status, strict(out)["verdict"]) == (0, "indexable")
    assert "DS(F) could not run" in err


def test_discount_overrides_the_files(run):
    values = strict(run("index", AGE, "--discount", "9/10", "--json")[1])["values"]
    assert_same_index(values[1:], mg.compute_index(mg.models.age_of_information(discount=0.9)).values[1:])


@pytest.mark.parametrize("name", ["index.csv", "index.tsv", "index.json"])
@pytest.mark.parametrize("flags", [[], ["--exact"]])
def test_output_is_read_back_by_verify(run, tmp_path, name, flags):
    model = tmp_path / "m.csv"
    mg.save(named_case("monotone_infinite_discounted_5").replace(states=["=a", "007", "c"]), model)
    assert run("index", model, "--output", tmp_path / name, *flags)[0] == 0
    assert run("verify", model, "--values", tmp_path / name)[0] == 0


def test_accents_match_however_they_are_composed(run, tmp_path):
    mg.save(mg.Bandit([[[1]], [[1]]], [[2, 0]], discount=0.5, states=["usé"]), tmp_path / "m.json")
    (tmp_path / "index.csv").write_text("state,gear 1\nuse\u0301,2", encoding="utf-8")
    assert run("verify", tmp_path / "m.json", "--values", tmp_path / "index.csv")[0] == 0


def test_a_wrong_table_fails_with_status_one(run, tmp_path):
    values = mg.compute_index(mg.load(AGE)).values
    values[7, 1] += 0.01
    rows = [f"{gear},{state},{values[state, gear - 1]}" for state in range(20, 0, -1) for gear in (1, 2)]
    (tmp_path / "long.csv").write_text("\n".join(["gear,state,index", *rows]))
    status, out, _ = run("verify", AGE, "--values", tmp_path / "long.csv", "--json")
    assert (status, strict(out)["passed"], strict(out)["state"]) == (1, False, 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["index", "missing.csv"], "missing.csv: It cannot be read"),
        (["index", ROOT / "LICENSE"], "extension"),
        (["index", AGE, "--discount", "95"], "discount is '95'"),
        (["index", AGE, "--output", AGE], "would be lost"),
        (["index", AGE, "--output", "no/folder.csv"], "folder does not exist"),
        (["index", AGE, "--family", "nice"], "thresholds"),
        (["verify", AGE, "--sample", "0"], "from 1 up"),
        (["verify", AGE, "--values", AGE], "line 1"),
    ],
)
def test_bad_input_exits_with_two(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_labels_cannot_drive_the_terminal(run, tmp_path):
    mg.save(named_case("indexable_discounted_1").replace(states=["\x1b[2J", "[red]x"]), tmp_path / "m.json")
    out = run("index", tmp_path / "m.json")[1]
    assert "\x1b" not in out
    assert "[red]x" in out


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(run, monkeypatch, terminal):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    _, out, err = run("verify", AGE, "--json")
    assert strict(out)["passed"]
    assert ("LP" in err) == terminal


def test_work_that_reports_nothing_shows_its_seconds_and_gives_way(run, monkeypatch):
    drawn, draw = threading.Event(), progress._Line.draw

    def slowly(*arguments, **options):
        assert drawn.wait(60)
        return np.zeros(10, dtype=int)

    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(progress._Line, "draw", lambda self: (draw(self), drawn.set()))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(mg, "allocate", slowly)
    data = AGE.parent
    status, out, err = run("allocate", data / "fleet.csv", "--budget", 6, "--states", data / "fleet_states.csv")
    assert (status, "Working" in out, "\rWorking " in err, err.endswith(" \r")) == (0, False, True, True)


def test_import_is_light():
    code = "import sys, mgbopt; print({'pyomo', 'matplotlib', 'networkx', 'pandas', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("cache_folder", [True, False])
def test_kernels_run_from_a_read_only_install(tmp_path, cache_folder):
    """Files named like the cache folders block even root from writing there."""
    package = shutil.copytree(Path(mg.__file__).parent, tmp_path / "mgbopt", ignore=lambda *_: ["__pycache__"])
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    if not cache_folder:
        (tmp_path / "home").touch()
    environment = os.environ | {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import numpy as np; from mgbopt.bandit.tolerances import origins as frame;"
        "print(frame(np.ones((1, 2)), np.ones((1, 2)), 1.0)[0], sum(frame.stats.cache_hits.values()))"
    )
    outputs = [
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).split()
        for _ in range(1 + cache_folder)
    ]
    assert outputs == [["0", "0"], ["0", "1"]][: 1 + cache_folder]
