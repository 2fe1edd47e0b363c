import csv
import datetime
import io
import pickle
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse as sp

import mgbopt as mg

from samples import CLEAN, EXPECTED, random_dense

MODEL = random_dense(4, 3, 0.9)
ARRAYS = {"transitions": MODEL.transitions, "cost": MODEL.cost, "discount": 0.9}


def workbook(path, sheets=1, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the model"])
    for _ in range(sheets):
        sheet = book.create_sheet()
        sheet.append(["Machine states"])
        sheet.append([])
        for row in csv.reader(io.StringIO(CLEAN)):
            sheet.append([None, *(float(cell) if cell[0].isdigit() else cell for cell in row)])
        edit(sheet)
    book.save(path)
    return path


def test_xlsx_with_a_title_a_margin_and_another_sheet(tmp_path):
    def as_people_type(sheet):
        sheet["E4"], sheet["E8"] = "3/4", "30%"
        sheet["E5"].number_format = "0%"

    assert mg.load(workbook(tmp_path / "m.xlsx", edit=as_people_type), 0.9) == EXPECTED


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (datetime.date(2026, 1, 3), "line 4: .*a date"),
        ("=1-0.25", "line 4: .*never calculated"),
        ("#DIV/0!", "line 4"),
    ],
)
def test_wrong_cells_of_a_workbook(tmp_path, value, message):
    with pytest.raises(mg.ModelError, match=f"m.xlsx, sheet 2, {message}"):
        mg.load(workbook(tmp_path / "m.xlsx", edit=lambda sheet: sheet.__setitem__("E4", value)), 0.9)


def test_two_sheets_with_models_are_ambiguous(tmp_path):
    with pytest.raises(mg.ModelError, match="2 of its sheets"):
        mg.load(workbook(tmp_path / "m.xlsx", sheets=2), 0.9)


def test_npz_as_numpy_users_save_it(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", **ARRAYS, states=list("abcd"))
    assert mg.load(tmp_path / "a.npz") == MODEL.replace(states=list("abcd"))
    np.savez(tmp_path / "b.npz", P=MODEL.transitions, R=-MODEL.cost)
    assert mg.load(tmp_path / "b.npz", 0.9) == MODEL
    (p0, p1, _), (r0, r1, _) = MODEL.transitions, -MODEL.cost.T
    np.savez(tmp_path / "c.npz", P0=p0, P1=p1, R0=r0, R1=r1, beta=0.9)
    assert mg.load(tmp_path / "c.npz") == mg.Bandit([p0, p1], MODEL.cost[:, :2], discount=0.9)


def test_npz_is_never_unpickled(tmp_path, monkeypatch):
    np.savez(tmp_path / "m.npz", **ARRAYS, states=np.array([{}, 1, 2, 3], dtype=object))
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(mg.ModelError, match="'states.npy' holds pickled objects"):
        mg.load(tmp_path / "m.npz")


def test_npz_from_the_future(tmp_path):
    np.savez(tmp_path / "m.npz", **ARRAYS, header='{"format": "mgbopt.bandit", "version": 7}')
    with pytest.raises(mg.ModelError, match="version 7"):
        mg.load(tmp_path / "m.npz")


@pytest.mark.parametrize("layout", ["matlab", "python", "cells", "sparse cells"])
@pytest.mark.parametrize("states", [3, 4])
def test_mat_layouts(tmp_path, layout, states):
    model = random_dense(states, 3, 0.9).replace(resource=[0, 1, 3], states=["a", "bb", "c", "d"][:states])
    cells = np.empty(3, dtype=object)
    for gear, matrix in enumerate(model.transitions):
        cells[gear] = sp.csc_array(matrix) if layout == "sparse cells" else matrix
    transitions = {"matlab": model.transitions.transpose(1, 2, 0), "python": model.transitions}.get(layout, cells)
    labels = np.array(model.states, dtype=object if "cells" in layout else str)
    variables = {"P": transitions, "cost": model.cost, "resource": [0, 1, 3], "discount": 0.9, "states": labels}
    scipy.io.savemat(tmp_path / "m.mat", variables | {"controllable": np.ones(states, bool)}, do_compression=True)
    loaded = mg.load(tmp_path / "m.mat")
    assert (loaded, loaded.is_sparse) == (model, layout == "sparse cells")


def test_an_ambiguous_mat_cube_and_version_7_3(tmp_path):
    cube = np.array([np.roll(np.eye(3), k, axis=1) for k in range(3)])
    scipy.io.savemat(tmp_path / "m.mat", {"transitions": cube, "cost": np.eye(3), "discount": 0.9})
    with pytest.raises(mg.ModelError, match="cell array"):
        mg.load(tmp_path / "m.mat")
    (tmp_path / "m.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\x00\x02IM" + bytes(400))
    with pytest.raises(mg.ModelError, match="-v7"):
        mg.load(tmp_path / "m.mat")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".xlsx"])
def test_a_cut_off_binary_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    {
        ".npz": lambda: mg.save(MODEL, path),
        ".mat": lambda: scipy.io.savemat(path, ARRAYS),
        ".xlsx": lambda: workbook(path),
    }[suffix]()
    data = path.read_bytes()
    for length in range(0, len(data) - 8, 37):
        path.write_bytes(data[:length])
        with pytest.raises(mg.ModelError, match=f"m{suffix}"):
            mg.load(path)


def test_archives_that_unpack_past_the_limit_are_refused_unread(tmp_path):
    element = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    body = (struct.pack("<II", 15, len(element)) + element) * 3
    (tmp_path / "m.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + body)
    for name in ("m.npz", "m.xlsx"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("cost.npy", b"")
            archive.infolist()[0].file_size = 2**34
    for name in ("m.mat", "m.npz", "m.xlsx"):
        with pytest.raises(mg.TooLargeError, match="limit"):
            mg.load(tmp_path / name)


def test_a_mat_files_own_normalize_and_a_cube_that_it_leaves_ambiguous(tmp_path):
    counts, path = np.random.default_rng(0).integers(1, 9, (3, 3, 3)), tmp_path / "m.mat"
    scipy.io.savemat(
        path, {"transitions": counts[:, :, :2], "cost": np.ones((3, 2)), "discount": 0.9, "normalize": True}
    )
    np.testing.assert_allclose(mg.load(path).transitions[1, 0], counts[0, :, 1] / counts[0, :, 1].sum())
    scipy.io.savemat(path, {"transitions": counts, "cost": np.eye(3), "discount": 0.9})
    with pytest.raises(mg.ModelError, match="ambiguous"):
        mg.load(path, normalize=True)


def test_matlab_strings_are_skipped_and_octaves_own_format_is_named(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def string_object(name):
        """Class 17, with its name, its system and its type; then a reference, as a matrix of one integer."""
        shape = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
        texts = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, shape + element(6, bytes(4))))

    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {"transitions": np.full((2, 2, 3), 0.5), "cost": np.ones((2, 3)), "discount": 0.9})
    plain = mg.load(path)
    path.write_bytes(path.read_bytes() + string_object(b"states") + string_object(b"gears"))
    with pytest.warns(mg.ModelWarning, match="cellstr"):
        assert mg.load(path) == plain
    path.write_text("# Created by Octave 9.2.0\n# name: discount\n# type: scalar\n0.9\n")
    with pytest.raises(mg.ModelError, match="save -v7"):
        mg.load(path)
