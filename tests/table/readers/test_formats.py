"""Each format is written by another library than the one that reads it, where there is one."""

import datetime as dt
import gzip
import io
import pickle
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from subtsbr_cli.table.readers import compression
from tests.table.loading import lists, load, planted, refusal, rows

T, X = np.arange(7) / 2, np.linspace(1, 2, 5)
FIELD = {"space": ["x"], "states": ["u"]}
SERIES = {"t": np.arange(6.0), "x": np.arange(6) + 0.5}


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    return written(book.save)


def hdf5(arrays, **options):
    def write(buffer):
        with h5py.File(buffer, "w", **options) as file:
            for name, values in arrays.items():
                file[name] = values

    return written(write)


def matlab73(arrays):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            for name, values in arrays.items():
                values = np.atleast_2d(values).T
                if values.dtype.kind == "c":
                    values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
                file[name] = values
                file[name].attrs["MATLAB_class"] = np.bytes_("double")

    return b"MATLAB 7.3 MAT-file".ljust(512) + written(write)[512:]


ARRAY_WRITERS = {
    "npz": lambda arrays: written(lambda file: np.savez_compressed(file, **arrays)),
    "mat4": lambda arrays: written(lambda file: savemat(file, arrays, format="4")),
    "mat5": lambda arrays: written(lambda file: savemat(file, arrays, do_compression=True)),
    "struct": lambda arrays: written(lambda file: savemat(file, {"out": arrays})),
    "mat73": matlab73,
    "hdf5": lambda arrays: hdf5({f"sim/{name}": one for name, one in arrays.items()}),
}
TABLE_WRITERS = {
    "parquet": lambda arrays: written(pd.DataFrame(arrays).to_parquet),
    "feather": lambda arrays: written(pd.DataFrame(arrays).to_feather),
    "xlsx": lambda arrays: written(lambda file: pd.DataFrame(arrays).to_excel(file)),
    "ods": lambda arrays: written(lambda file: pd.DataFrame(arrays).to_excel(file, engine="odf")),
    "records": lambda arrays: written(lambda f: np.save(f, pd.DataFrame(arrays).to_records())),
    "gzip": lambda arrays: gzip.compress(ARRAY_WRITERS["mat5"](arrays)),
}
WRITERS = ARRAY_WRITERS | TABLE_WRITERS
npz = ARRAY_WRITERS["npz"]


def assert_field(table):
    """u is 10 t + x."""
    assert len(table) == len(T) * len(X)
    np.testing.assert_allclose(table.columns["u"], 10 * table.columns["t"] + table.columns["x"])


@pytest.mark.parametrize("name", WRITERS)
def test_a_series_is_known_by_content_and_damage_is_refused(name):
    content = WRITERS[name](SERIES)
    table = load(content)
    assert (lists(table), table.notices) == (planted(6), ())
    assert refusal(content[: len(content) * 2 // 3]).startswith("data.csv: ")


@pytest.mark.parametrize("name", ARRAY_WRITERS)
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_field_in_either_order(name, turn):
    arrays = {"x": X, "u": turn(10 * T[:, None] + X), "t": T, "nu": np.array(0.1)}
    assert_field(load(ARRAY_WRITERS[name](arrays), FIELD))


def test_coordinates_from_meshgrid():
    x, t = np.meshgrid(X, T)
    assert_field(load(npz({"X": x, "T": t, "U": 10 * t + x}), FIELD))


def test_equally_long_axes_are_never_guessed_for_time():
    content = npz({"t": T[:5], "x": X, "u": 10 * T[:5] + X[:, None]})
    assert "data.axes" in refusal(content, FIELD)
    table = load(content, FIELD, axes=["x", "t"])
    np.testing.assert_allclose(table.columns["u"], 10 * table.columns["t"] + table.columns["x"])


def test_equally_long_axes_of_space_are_taken_in_order_with_a_warning():
    content = npz({"y": 2 * X, "x": X, "t": T, "u": X[:, None, None] + 0 * X[:, None] + 0 * T})
    table = load(content, {"space": ["x", "y"], "states": ["u"]})
    np.testing.assert_allclose(table.columns["u"], table.columns["x"])
    assert [notice.code for notice in table.notices] == ["ambiguous"]


def test_a_matrix_gives_a_column_for_each_component_and_a_third_axis_gives_runs():
    states = T[:, None] + np.arange(3) + 100 * np.arange(2)[:, None, None]
    table = load(npz({"t": T, "X": states}), {"states": ["X1", "X3"]}, run="run")
    np.testing.assert_allclose(table.columns["X3"], table.columns["t"] + 2 + 100 * table.run)


@pytest.mark.parametrize("name", ["npz", "mat5", "mat73", "hdf5", "text", "matlab text"])
def test_complex_values_become_two_states(name):
    psi = np.exp(1j * T)
    forms = {"text": "{t},{z}\n", "matlab text": "{t},{z.real}{z.imag:+}i\n"}
    content = (
        "t,psi\n" + "".join(forms[name].format(t=t, z=z) for t, z in zip(T, psi, strict=True))
        if name in forms
        else ARRAY_WRITERS[name]({"t": T, "psi": psi})
    )
    table = load(content, {"states": ["psi_re", "psi_im"]})
    np.testing.assert_allclose(table.columns["psi_re"] + 1j * table.columns["psi_im"], psi)


def test_an_imaginary_part_from_rounding_is_dropped():
    assert lists(load(npz(SERIES | {"x": SERIES["x"] + 1e-12j}))) == planted(6)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_netcdf_times_fill_values_and_scales(engine, calendar, tmp_path):
    u = 10 * T + X[:, None]
    u[1, 2] = np.nan
    time = {"units": "hours since 2000-02-28 22:00", "calendar": calendar}
    dataset = xr.Dataset({"u": (("x", "time"), u)}, {"x": X, "time": ("time", T, time)})
    packed = {"u": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -99}}
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine, encoding=packed)
    variables = FIELD | {"columns": {"t": "time"}, "units": {"t": "h"}}
    table = load((tmp_path / "a.nc").read_bytes(), variables)
    expected = 10 * table.columns["t"] + table.columns["x"]
    expected[len(T) + 2] = np.nan
    np.testing.assert_allclose(table.columns["u"], expected)


def test_a_workbook_has_the_tolerance_of_text():
    start = dt.datetime(2024, 3, 17, 23, 58)
    body = [
        [None, start + dt.timedelta(minutes=n), x] for n, x in enumerate([5.002, 975, "#N/A", 1])
    ]
    cells = [["Cooling, day 2"], [], [None, "t", "x"], [None, "", "°C"], *body, [None, "Mean", 3]]
    table = load(workbook(Notes=[["Nothing here"]], Data=cells))
    assert lists(table) == {"t": [0, 60, 120, 180], "x": [5.002, 975, None, 1]}
    assert table.line.tolist() == [5, 6, 7, 8]


def test_durations_in_a_workbook():
    cells = [["t", "x"], *([dt.timedelta(hours=11 * n, seconds=0.5), n] for n in range(4))]
    assert lists(load(workbook(A=cells), {"units": {"t": "h"}}))["t"] == [0, 11, 22, 33]


def test_sheets_are_chosen_or_taken_as_runs():
    def cells(x):
        return [["t", "x"], *([t, x] for t in range(4))]

    content = workbook(Notes=[["text"]], run1=cells(1), run2=cells(2))
    assert "'run1', 'run2'" in refusal(content)
    assert "Did you mean 'run2'" in refusal(content, sheet="rum2")
    assert "sheet 'Notes'" in refusal(content, sheet=1)
    assert lists(load(content, sheet="run2"))["x"] == lists(load(content, sheet=3))["x"] == [2] * 4
    for sheet in ("*", "RUN?", [2, "run2"]):
        table = load(content, sheet=sheet)
        assert (table.run_labels, len(table.sources)) == (("run1", "run2"), 1)
        assert lists(table)["x"] == (table.run + 1).tolist()
    assert "no sheets" in refusal("t,x\n" + rows(4), sheet=1)


def test_groups_and_struct_arrays_are_sheets():
    runs = np.array([(T, T), (T[:5], 2 * T[:5])], dtype=[("t", object), ("x", object)])
    groups = hdf5({"t": T, "a/x": T, "b/x": 2 * T})
    for content in (groups, written(lambda file: savemat(file, {"runs": runs}))):
        table = load(content, sheet="*")
        np.testing.assert_allclose(table.columns["x"], table.columns["t"] * (table.run + 1))
        assert len(table.run_labels) == 2


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_nothing_is_unpickled():
    trap = np.array([Trap()] * 6, dtype=object)
    assert "pickle" in refusal(pickle.dumps(Trap()))
    assert "pickled" in refusal(npz({"t": SERIES["t"], "x": trap}))
    assert "pickled" in refusal(written(lambda file: np.save(file, trap)))
    assert lists(load(npz(SERIES | {"notes": trap}))) == planted(6)


def zipped(name):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(name, "t,x\n")

    return written(write)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(30), "an image"),
        (b"SQLite format 3\0" + bytes(30), "SQLite"),
        (gzip.compress(b"RDX3\nX\n" + bytes(30)), "R data"),
        (b"<html><table><tr><td>1</td></tr></table>", "web page"),
        (zipped("a.csv"), "zip archive"),
        (zipped("word/document.xml"), "Word"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(content, words):
    message = refusal(content)
    assert words in message and "delimiter" not in message


@pytest.mark.parametrize(("name", "library"), [("hdf5", "h5py"), ("parquet", "pyarrow")])
def test_a_missing_extra_gives_the_command_that_installs_it(name, library, monkeypatch):
    content = WRITERS[name](SERIES)
    monkeypatch.setitem(sys.modules, library, None)
    for reader in ("arrays.hdf5", "arrow"):
        monkeypatch.delitem(sys.modules, f"subtsbr_cli.table.readers.{reader}", raising=False)
    assert "pip install '.[formats]'" in refusal(content)


@pytest.mark.parametrize("name", ["npz", "mat5", "hdf5", "parquet", "feather", "xlsx", "gzip"])
def test_the_size_limit_holds_for_compressed_formats(name, monkeypatch):
    content = WRITERS[name]({"t": np.zeros(2_000), "x": np.zeros(2_000)})
    monkeypatch.setattr(compression, "MAX_DATA_BYTES", 20_000)
    assert "when decompressed" in refusal(content)


def test_a_bomb_is_refused_long_before_the_limit(monkeypatch):
    monkeypatch.setattr(compression, "FREE_EXPANSION_BYTES", 1 << 20)
    assert "200 times" in refusal(gzip.compress(b"0,0\n" * (1 << 20)))


def test_a_file_that_is_measured_first_is_still_read_whole():
    raw = b"0,0.5\n" * 500_000
    assert compression.decompress(gzip.compress(raw)) == (raw, "gzip")
