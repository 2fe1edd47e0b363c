import doctest
import inspect
import re
import shlex
import shutil

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import mgbopt as mg

from samples import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
MODULES = (mg, mg.families, mg.lp, mg.conservation, mg.policies, mg.models, mg.io, mg.plot)
NUMBER = r"-?\d+\.\d+(?:e[+-]\d+)?"


def assert_same_output(printed, shown):
    """The same words, and the same numbers but for the last digits, which differ between processors."""
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    found, expected = ([float(x) for x in re.findall(NUMBER, text)] for text in (printed, shown))
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_as_shown_and_its_links_lead_somewhere(page, tmp_path, monkeypatch, capsys, run):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names, text = {}, page.read_text()
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert_same_output(capsys.readouterr().out, block)
        elif language == "console":
            for command, shown in re.findall(r"^\$ mgbopt (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                status, out, err = run(*shlex.split(command))
                assert (status, err) == (0, "")
                assert_same_output(out, shown)
        elif language in ("csv", "json"):
            (tmp_path / f"shown.{language}").write_text(block)
            assert mg.compute_index(mg.load(f"shown.{language}", 0.9)).values[1, 0] == pytest.approx(75 / 7)
    for target in re.findall(r"\]\(([^)#]+)[)#]", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert any("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ()))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()


def test_every_public_name_has_a_docstring_and_a_place_in_the_api_page():
    page = (ROOT / "docs/api.md").read_text()
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            assert re.search(rf"`{name}\b", page), name
            if inspect.isclass(value) or inspect.isfunction(value):
                assert value.__doc__, name
            for member, attribute in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_") and (inspect.isfunction(attribute) or isinstance(attribute, property)):
                    assert attribute.__doc__, f"{name}.{member}"


PUBLIC = {
    value: f"{module.__name__.rpartition('.')[2]}.{name}"
    for module in MODULES
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
}


@pytest.mark.parametrize("value", PUBLIC, ids=PUBLIC.get)
def test_help_is_short_and_whole_and_its_example_runs(value, tmp_path, monkeypatch):
    text = inspect.getdoc(value)
    if inspect.isfunction(value):
        signature = inspect.signature(value)
        assert len(str(signature)) < 520
        assert "Returns:" in text or signature.return_annotation == "None"
        assert all(re.search(rf"^    \**{name}:", text, re.M) for name in signature.parameters)
    monkeypatch.chdir(tmp_path)
    members = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ()
    text = "\n\n".join([text, *(inspect.getdoc(member) or "" for name, member in members if name in vars(value))])
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, PUBLIC[value], None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert (failed, tried > 1) == (0, True)
