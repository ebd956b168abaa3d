"""What spreadsheets, loggers and other libraries write, where a simpler rule would misread it."""

import datetime as dt
import io
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from subtsbr_cli.config.data import Data
from subtsbr_cli.table.readers.arrays.axis_inference import infer_axes
from subtsbr_cli.table.readers.read import read_sheets
from tests.table.loading import lists, load, planted, refusal, rows
from tests.table.readers.test_arrays import RISING, in_memory
from tests.table.readers.test_formats import SERIES, hdf5, npz, workbook, written
from tests.table.readers.test_header_search import sheet_of

NOTED = "t,x,note\n0,0.5,{}\n1,1.5,{}\n2,2.5,{}\n" + rows(9, "{t},{x},ok", start=3)
TEXTS = {
    "two notes of two lines": 't,x,note\n0,0.5,"lid\noff"\n1,1.5,"lid\non"\n'
    + rows(10, "{t},{x},ok", start=2),
    "a note whose second line starts with a number": NOTED.format('"add\n5 mL, stir"', "", ""),
    "a quote that is never closed": NOTED.format('"lid off\n', 'a 5"x7 card', "ok"),
    "quotes too far apart to be a pair": 't,x,note\n0,0.5,"lid\n'
    + "\n" * 100
    + rows(10, "{t},{x},ok", start=1)
    + '11,11.5,off"\n',
    "an open quote before the names": '"note,t,x\n' + rows(12, "a,{t},{x}"),
    "spaces and tabs by turns": "t x y\n" + rows(12, "{t} {x}\t100"),
    "spaces beside a column of words": "t x state\n"
    + rows(12, "{t} {x} idle")
    + "# end, at last\n",
    "semicolons beside a list": "t;x;wells\n" + rows(12, "{t};{x};A1,B2"),
    "a first column of errors": "ratio,t,x\n" + rows(12, "#DIV/0!,{t},{x}"),
    "short lines that lack only a note": "t,x,note\n"
    + rows(12, "{t},{x},ok").replace(",ok", "", 1),
    "a comment among the last rows": f"t,x\n{rows(11)}\n# max,3\n{rows(1, start=11)}",
}


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_quotes_and_rival_delimiters_lose_no_row(text):
    table = load(text)
    assert (lists(table), table.notices) == (planted(12), ())


def test_a_note_of_several_lines_is_one_cell():
    text = NOTED.format('"add\n5 mL of\nwater"', "ok", "ok").replace("5 mL of", "5, slowly")
    assert load(text, run="note").run_labels == ("note=add 5, slowly water", "note=ok")


def test_a_decimal_comma_may_be_given_for_a_file_that_commas_part():
    assert lists(load("t,x\n" + rows(3, "{t},{t}"), decimal=","))["x"] == [0, 1, 2]


def test_a_wide_table_keeps_its_decimal_commas_and_grouping_points():
    text = "t;x" + ";y" * 600 + "\n" + rows(3, "{t};1.{t}50" + ";1" * 600)
    assert lists(load(text, decimal=","))["x"] == [1050, 1150, 1250]


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("Cooling,\n", "{t},{x}"),
        (",Cooling\n", "{t},{x},1"),
        ("x\n", "{t},{x}"),
        ("rate,100,Hz\n", "{t},{x}"),
    ],
    ids=["padded title", "indented title", "title that is a name", "wider line of settings"],
)
def test_a_line_above_a_table_without_a_header_is_neither_header_nor_row(above, row):
    sheet = sheet_of(above + rows(12, row), {"t", "x"})
    assert (any(sheet.headers), len(sheet.line), sheet.notices) == (False, 12, ())


def test_names_are_shifted_only_where_the_rows_show_why():
    dated = rows(12, "2024-03-17 10:00:{t:02} {x}")
    assert sheet_of("date clock x\n" + dated).headers == ("date", "clock", "x")
    shifted = sheet_of("time x\nday s V\n" + dated, {"time", "x"})
    assert (shifted.headers, shifted.units) == (("time", "", "x"), {})
    assert sheet_of('"n","t","x"\n' + rows(12, '"{t}",{t},{x}', start=1)).headers == ("n", "t", "x")
    assert "the header on line 1" in refusal("   t   x\n" + rows(12, "{t} {t} {x}", start=5))


def test_a_header_with_a_spare_name_is_not_parted_again_at_its_spaces():
    text = "t,x (m),note\n" + rows(12)
    assert sheet_of(text, {"t"}).headers == ("t", "x (m)", "note")


@pytest.mark.parametrize("keys", [{"delimiter": ","}, {"header": False}])
def test_a_key_for_tables_turns_off_the_reading_of_logs(keys):
    assert "no rows of numbers" in refusal(rows(12, "t={t},x={x}"), **keys)


def in_hdf5(fill):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            fill(file)

    return written(write)


def test_only_groups_with_the_same_signals_are_sheets():
    runs = {f"{run}/x": SERIES["x"] for run in "ab"}
    others = {
        "t": RISING,
        "x": RISING,
        "pump/gain": 2.0,
        "valve/gain": 3.0,
        "spectrum/power": RISING,
    }
    table = load(hdf5(runs | others), sheet="*")
    assert (table.run_labels, lists(table)["t"]) == (("a", "b"), [*RISING, *RISING])
    assert lists(table)["x"] == 2 * planted(6)["x"]


def test_the_vectors_of_a_cell_array_are_columns():
    cells = np.empty(2, object)
    cells[:] = list(SERIES.values())
    content = written(lambda file: savemat(file, {"y": cells}))
    assert lists(load(content, {"columns": {"t": "y1", "x": "y2"}})) == planted(6)


@pytest.mark.parametrize("from_matlab", [True, False])
def test_references_are_followed_only_in_an_array_of_structs(from_matlab):
    def fill(file):
        for name, values in SERIES.items():
            stored = [file.create_dataset(f"#refs#/{name}{run}", data=values) for run in "12"]
            file[f"runs/{name}"] = np.array([dataset.ref for dataset in stored], h5py.ref_dtype)
        if from_matlab:
            file["runs"].attrs["MATLAB_class"] = np.bytes_("struct")

    if from_matlab:
        assert load(in_hdf5(fill), sheet="*").run_labels == ("runs/1", "runs/2")
    else:
        assert "no arrays" in refusal(in_hdf5(fill))


def test_what_lies_outside_an_hdf5_file_or_is_empty_is_left_out(tmp_path):
    (tmp_path / "raw").write_bytes(RISING.tobytes())

    def fill(file):
        file.update(SERIES | {"type": np.dtype("f8"), "blob": np.void(b"settings")})
        file.create_dataset("empty", dtype="f8")
        file.create_dataset("external", (6,), "f8", external=[(str(tmp_path / "raw"), 0, 48)])
        file.create_virtual_dataset("virtual", h5py.VirtualLayout((6,), "f8"))
        file["t"].attrs["units"], file["x"].attrs["unit"] = "s", "V"

    (sheet,) = read_sheets("a.h5", in_hdf5(fill), Data())
    assert (sheet.headers, sheet.units) == (("t", "x"), {0: "s", 1: "V"})


def test_a_group_that_holds_itself_and_a_pandas_store():
    def loop(file):
        file.update(SERIES)
        group = file.create_group("loop")
        group["again"] = group

    def store(file):
        file["frame/block0_values"] = RISING
        file["frame"].attrs["pandas_type"] = "frame"

    assert lists(load(in_hdf5(loop))) == planted(6)
    assert "to_parquet" in refusal(in_hdf5(store))


def test_netcdf_4_from_an_older_library_is_known_by_its_dimensions():
    dataset = xr.Dataset({"x": ("t", SERIES["x"], {"units": "V"})}, {"t": RISING})
    packed = {"x": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    buffer = io.BytesIO(bytes(dataset.to_netcdf(engine="h5netcdf", encoding=packed)))
    with h5py.File(buffer, "r+") as file:
        del file.attrs["_NCProperties"]
    (sheet,) = read_sheets("a.nc", buffer.getvalue(), Data())
    column = sheet.headers.index("x")
    assert (sheet.cells[column].tolist(), sheet.units[column]) == (planted(6)["x"], "V")


def test_the_named_arrays_set_the_shape_only_if_they_span_each_other_and_the_runs():
    field = {"t": RISING, "x": np.arange(7.0), "u": np.ones((6, 7))}
    assert len(load(npz(field))) == 42
    labelled = {"t": RISING, "x": RISING, "all": np.ones((2, 6, 3))}
    assert load(npz(labelled), run="run").run_labels == ("run=1", "run=2")


def test_arrays_that_merely_resemble_meshes_locate_no_axis():
    tall = np.add.outer(np.arange(5.0), np.arange(9.0))
    assert infer_axes({"u": tall, "v": -tall}, tall.shape, ()).components == "0"


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pd.period_range("2024-01-01", periods=3, freq="W"), 7 * 86_400),
        (pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="Europe/Berlin"), 3_600),
        (pd.Series([dt.timedelta(seconds=n) for n in (-1, 0, 1)], dtype=object), 1),
        ([Decimal(n) / 2 for n in range(3)], 0.5),
    ],
    ids=["weeks", "zoned", "durations", "decimals"],
)
def test_the_times_of_a_dataframe(times, step):
    assert in_memory(pd.DataFrame({"t": times, "x": 1.0}))["t"] == [0, step, 2 * step]


def test_a_workbook_keeps_durations_and_small_numbers():
    cells = [[dt.timedelta(hours=20 * n), 1.5e-7] for n in range(3)]
    columns = lists(load(workbook(A=[["t", "x"], *cells])))
    assert columns == {"t": [0, 72_000, 144_000], "x": [1.5e-7] * 3}


def test_a_sheet_is_taken_by_its_exact_name_before_any_like_it():
    cells = [["t", "x"], [0, 1], [1, 2]]
    assert len(load(workbook(**{"Run 1": cells, "Run  1": cells}), sheet="Run 1")) == 2
