"""Arrays in memory and in files: their axes, their types, and what is left out."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import InputError
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.readers.arrays.axis_inference import infer_axes
from tests.table.loading import lists, load, planted, refusal
from tests.table.readers.test_formats import SERIES, hdf5, matlab73, npz, workbook, written

RISING = np.arange(6.0)
UNORDERED = np.array([3.0, 1, 4, 1, 5, 9])
SQUARE = np.add.outer(UNORDERED, UNORDERED)
MESH_X, MESH_Y, _ = np.meshgrid(RISING, RISING, RISING, indexing="ij")


def in_memory(given, **variables):
    config = load_config({"variables": {"states": ["x"], **variables}}, needs_path=False)
    return lists(load_table(config.table, given))


@pytest.mark.parametrize(
    ("shape", "vectors", "order", "components"),
    [
        ((3, 6), {}, (), "0"),
        ((6, 3), {"k": np.arange(3.0), "s": RISING}, (), "1"),
        ((6, 9), {"s": RISING[::-1]}, (), "1"),
        ((6, 9), {"s": UNORDERED}, (), "0"),
        ((6, 9), {"s": np.array(list("abcdef"))}, (), "0"),
        ((6, 9), {"t": UNORDERED}, (), "1"),
        ((6, 9), {"s": UNORDERED}, ("s", "other"), "1"),
    ],
)
def test_the_axis_with_no_coordinate_holds_components(shape, vectors, order, components):
    assert infer_axes({"u": np.zeros(shape), **vectors}, shape, order).components == components


def test_further_axes_count_runs():
    layout = infer_axes({"t": RISING}, (2, 4, 6, 3), ())
    assert layout.counted == {"0": "run", "1": "run 2"}


def test_a_vector_that_is_no_coordinate_is_not_placed_on_equally_long_axes():
    layout = infer_axes({"u": SQUARE, "gain": UNORDERED}, (6, 6), ())
    assert (list(layout.axes), layout.warning) == (["u"], "")


def test_meshes_leave_one_axis_to_a_vector():
    layout = infer_axes({"x": MESH_X, "y": MESH_Y, "t": RISING}, (6, 6, 6), ())
    assert (layout.axes["t"], layout.warning) == (("2",), "")


@pytest.mark.parametrize("order", [("t",), ("other", "t")])
def test_an_order_that_does_not_fit_is_refused(order):
    with pytest.raises(InputError, match="does not fit"):
        infer_axes({"t": RISING}, (6, 9), order)


def test_a_larger_array_that_the_config_does_not_name_is_left_out():
    image = {"image": np.zeros((9, 8))}
    assert lists(load(npz(SERIES | image))) == planted(6)
    matrix = npz({"X": np.column_stack(list(SERIES.values()))} | image)
    assert lists(load(matrix, {"states": ["X2"]})) == {"X2": planted(6)["x"]}


def test_single_precision_coordinates_are_the_decimals_that_they_stand_for():
    assert lists(load(npz({"t": np.float32([0.1, 0.2]), "x": RISING[:2]})))["t"] == [0.1, 0.2]


def test_labels_stored_as_bytes():
    content = npz(SERIES | {"id": np.array([b"a", b"b"]).repeat(3)})
    assert load(content, run="id").run_labels == ("id=a", "id=b")


def test_a_square_matrix_from_matlab_keeps_its_rows():
    matrix = np.arange(4.0).reshape(2, 2)
    assert lists(load(matlab73({"X": matrix}), {"states": ["X1"]})) == {"X1": [0, 2]}


def test_the_matrices_of_a_cell_array_are_sheets():
    matrices = [np.column_stack([RISING, run * RISING]) for run in (1, 2)]
    cells = np.empty(2, object)
    cells[:] = matrices

    def write_references(buffer):
        with h5py.File(buffer, "w") as file:
            stored = [file.create_dataset(f"#refs#/{n}", data=cells[n]) for n in range(2)]
            file["X"] = np.array([dataset.ref for dataset in stored], h5py.ref_dtype)
            file["X"].attrs["MATLAB_class"] = np.bytes_("cell")

    for write in (write_references, lambda file: savemat(file, {"X": cells})):
        table = load(written(write), {"states": ["X1", "X2"]}, sheet="*")
        assert table.run_labels == ("X/1", "X/2")
        assert lists(table)["X2"] == [*RISING, *(2 * RISING)]


def test_a_link_is_not_followed():
    assert "no column 'x'" in refusal(hdf5({"t": RISING, "x": h5py.SoftLink("/t")}))


def test_a_workbook_keeps_three_decimals_and_quotes():
    table = load(workbook(A=[["t", "x", "id"], [0, 1.234, '"a" b'], [1, 975, "c"]]), run="id")
    assert (lists(table)["x"], table.run_labels[0]) == ([1.234, 975], 'id="a" b')
    assert table.notices == ()
    assert "no sheet holds" in refusal(workbook(A=[["text"]], B=[["text"]]))


@pytest.mark.parametrize(
    "given",
    [
        SERIES,
        np.column_stack(list(SERIES.values())),
        np.rec.fromarrays(list(SERIES.values()), names="t,x"),
        pd.DataFrame(SERIES).set_index("t").to_xarray(),
        pd.DataFrame(SERIES).set_index("t")["x"].to_xarray().rename(None),
        pd.DataFrame({("t", ""): SERIES["t"], ("x", ""): SERIES["x"]}),
        pd.DataFrame(SERIES, index=pd.date_range("2024-01-01", periods=6)),
    ],
    ids=["mapping", "matrix", "records", "dataset", "unnamed array", "levels", "dated index"],
)
def test_data_in_memory(given):
    assert in_memory(given) == planted(6)


def test_masked_values_are_missing_and_mapped_columns_overrule_the_order():
    assert in_memory(np.ma.masked_equal([1.0, 9, 3], 9)) == {"x": [1, None, 3]}
    assert in_memory(np.eye(3)[:, :2], columns={"x": 2}) == {"x": [0, 1, 0]}


@pytest.mark.parametrize("given", [[], np.empty(0), np.array(1.0), pd.DataFrame(), {"x": 1}])
def test_nothing_in_memory_is_refused(given):
    with pytest.raises(InputError, match=r"must be a pandas|no rows|no arrays"):
        in_memory(given)


def test_what_netcdf_never_wrote_is_missing_and_an_axis_of_one_point_is_dropped():
    values = np.array([[1, 9.969209968386869e36, 3]])
    dataset = xr.Dataset({"x": (("depth", "t"), values)}, {"t": [0.0, 1, 2]})
    content = bytes(dataset.to_netcdf(engine="scipy", encoding={"x": {"_FillValue": None}}))
    assert lists(load(content)) == {"t": [0, 1, 2], "x": [1, None, 3]}


@pytest.mark.parametrize(
    ("attribute", "value", "words"),
    [
        ("MATLAB_class", "char", "no column 'x'"),
        ("MATLAB_empty", "1", "no column 'x'"),
        ("MATLAB_object_decode", "3", "writetable"),
    ],
)
def test_what_matlab_stores_as_numbers_need_not_be_numbers(attribute, value, words):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file["t"] = file["x"] = RISING
            file["x"].attrs[attribute] = np.bytes_(value)

    assert words in refusal(written(write))
