"""Fields past `data.max_points`, against the planted values at the cells that are kept."""

import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from subtsbr_cli.config.load import load_config
from subtsbr_cli.errors import InputError, SubtsbrError
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.table.large import chunks, survey
from subtsbr_cli.table.large.averaging import Summary, average
from subtsbr_cli.table.large.blocks_and_tiles import _safe_size, needed_sizes
from subtsbr_cli.table.load import load_table
from subtsbr_cli.table.readers.sources import read_contents
from tests.commands.driving import run, weights

h5py, xarray = pytest.importorskip("h5py"), pytest.importorskip("xarray")

T, X = np.linspace(0, 2, 400), np.linspace(-4, 4, 500)


@pytest.fixture(autouse=True)
def _small_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chunks, "CHUNK_POINTS", 60_000)
    monkeypatch.setattr(survey, "SURVEYED", 20_000)


def burgers(t, x, viscosity=0.25):
    """Two fronts that merge under u_t = viscosity u_xx - u u_x, by Cole and Hopf."""
    speeds = np.array([1.5, 0.2, -1.0])
    powers = (speeds**2 * t[..., None] / 2 - speeds * x[..., None] + [-2, 0, -1]) / 2 / viscosity
    shares = np.exp(powers - powers.max(axis=-1, keepdims=True))
    return shares @ speeds / shares.sum(axis=-1)


U = burgers(T[:, None], X)


def spoilt(values, noise=0.02):
    rng = np.random.default_rng(0)
    wild = rng.random(values.shape) < 0.03
    return values + rng.normal(0, noise, values.shape) + wild * rng.uniform(3, 8, values.shape)


def save(path="a.nc", t=T, x=X, encoding=None, engine="h5netcdf", **arrays):
    dataset = xarray.Dataset({k: (("t", "x"), v) for k, v in arrays.items()}, {"t": t, "x": x})
    dataset.to_netcdf(path, engine=engine, encoding=encoding)


def settings(variables=None, **data):
    variables = {"space": ["x"], "states": ["u"], **(variables or {})}
    data = {"path": "a.nc", "max_points": 10_000, **data}
    return load_config({"data": data, "variables": variables}).table


def misses(table, name="u", field=burgers):
    return table.columns[name] - field(table.columns["t"], table.columns["x"])


@pytest.mark.parametrize("x", [X, X[::-1], np.sinh(X / 2)], ids=["even", "falling", "uneven"])
def test_averaging_leaves_no_bias_from_curvature(x):
    save(x=x, u=burgers(T[:, None], x))
    table = load_table(settings())
    assert len(table) <= 10_000 and "averaged blocks" in table.sources[0].reduction
    assert np.abs(misses(table)).max() < 1e-5 and table.notices == ()
    assert table.sources[0].sha256 == hashlib.sha256(Path("a.nc").read_bytes()).hexdigest()
    np.testing.assert_array_equal(table.columns["x"], x[(table.line - 1) % len(x)])


def test_outliers_gaps_and_codes_do_not_move_the_averages():
    u = spoilt(U, noise=0.002)
    u[np.random.default_rng(1).random(u.shape) < 0.2] = np.nan
    u[:, 200], u[100:160, 300:380], u[300:340, 100:150] = np.inf, np.nan, -999
    save(u=u)
    table = load_table(settings())
    gaps = misses(table)
    assert [notice.code for notice in table.notices] == ["outliers"]
    assert 0.02 < np.isnan(gaps).mean() < 0.04
    assert abs(np.nanmean(gaps)) < 3e-5 and np.nanstd(gaps) < 6e-4
    assert np.nanmax(np.abs(gaps)) < 0.01


def test_noise_stays_white_and_raises_no_warning():
    save(u=U + np.random.default_rng(0).normal(0, 0.1, U.shape))
    table = load_table(settings())
    gaps = misses(table).reshape(len(set(table.columns["t"])), -1)
    assert table.notices == ()
    assert np.diff(gaps, 2).std() / 6**0.5 == pytest.approx(gaps.std(), rel=0.1)


def test_the_curvature_of_a_clean_front_is_no_outlier():
    front = np.abs(X - 0.03)
    assert average(front.copy(), [X], [10], Summary(front.std(), ())).outliers == 0


def test_a_nearly_empty_block_is_missing_rather_than_noisy():
    u = U + np.random.default_rng(0).normal(0, 0.1, U.shape)
    u[200:][np.random.default_rng(1).random((200, len(X))) < 0.97] = np.nan
    u[200:, :250] = U[200:, :250]
    save(u=u)
    assert np.nanmax(np.abs(misses(load_table(settings())))) < 0.15


def test_blocks_stay_small_for_a_lone_front_and_for_waves_among_outliers():
    random, x = np.random.default_rng(0), np.arange(4000.0)
    noise = random.normal(0, 0.01, (5, len(x)))
    assert _safe_size(noise, x, 1.0, 50) == 50
    assert _safe_size(noise + np.tanh((x - 2000) / 10), x, 1.0, 50) < 10
    spikes = 30.0 * (random.random(noise.shape) < 0.001)
    assert _safe_size(noise + spikes + 0.03 * np.sin(x / 5), x, 1.0, 50) < 10


def test_blocks_hold_enough_cells_for_a_median_or_are_not_used():
    box = (range(100), range(100))
    assert needed_sizes(box, [4, 4], 9000) == (3, 3)
    assert needed_sizes(box, [2, 3], 9000) == (1, 1)


def test_a_rough_field_is_tiled_where_it_varies():
    def packet(t, x):
        return np.sin(60 * x + 150 * t) * np.exp(-((x - t) ** 2))

    save(u=packet(T[:, None], X))
    table = load_table(settings())
    assert len(table.run_labels) > 1 and not misses(table, field=packet).any()
    assert np.abs(table.columns["x"] - table.columns["t"]).mean() < 1
    assert ["tiles" in notice.message for notice in table.notices] == [True]


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_packed_values_dates_and_conditions(engine):
    u, flag = U.copy(), (np.random.default_rng(0).random(U.shape) < 0.4).astype("i1")
    u[flag == 1] += 0.01
    u[::7, ::5] = np.nan
    packed = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 0.3, "_FillValue": -32768}
    packed |= {"zlib": True, "chunksizes": (50, 64)} if engine == "h5netcdf" else {}
    dates = np.datetime64("2024-01-01", "ns") + np.arange(len(T)) * np.timedelta64(1, "h")
    save(t=dates, encoding={"u": packed}, engine=engine, u=u, flag=flag)
    where = "t >= '2024-01-05' and t < 350 and flag == 0"
    table = load_table(settings({"units": {"t": "h"}}, where=where))
    assert 96 <= table.columns["t"].min() < table.columns["t"].max() < 350
    assert np.abs(misses(table, field=lambda t, x: burgers(t * T[1], x))).max() < 5e-4
    with pytest.raises(InputError, match="Loosen"):
        load_table(settings(where="x > 9"))


def test_a_small_region_is_read_as_it_is():
    save(u=U)
    where = "t < 0.3 and x > 2"
    large, whole = (load_table(settings(where=where, max_points=n)) for n in (10_000, 10**6))
    np.testing.assert_equal((large.columns, large.line), (whole.columns, whole.line))


@pytest.mark.parametrize("layout", ["components", "complex", "mesh", "matlab"])
def test_hdf5_layouts(layout):
    t, x = np.meshgrid(T, X, indexing="ij")
    arrays, names = {
        "components": ({"t": T, "x": X, "u": np.stack([U.T, -U.T])}, ["u1", "u2"]),
        "complex": ({"t": T, "x": X, "u": U - 1j * U}, ["u_re", "u_im"]),
        "mesh": ({"g/t": t, "g/x": x, "g/u": U.astype(">f8"), "g/v": -U}, ["u", "v"]),
        "matlab": ({"t": T[None], "x": X[None], "u": U, "v": -U}, ["u", "v"]),
    }[layout]
    with h5py.File("a.nc", "w") as file:
        for name, values in arrays.items():
            file[name] = values
            if layout == "matlab":
                file[name].attrs["MATLAB_class"] = "double"
    columns = dict(zip("ab", names, strict=True))
    table = load_table(settings({"states": ["a", "b"], "columns": columns}))
    assert len(table) <= 10_000 and np.abs(misses(table, "a")).max() < 1e-5
    np.testing.assert_allclose(table.columns["b"], -table.columns["a"], atol=1e-12)


def test_runs_are_never_averaged_together_and_threads_change_nothing():
    t, x, y = T[:96], X[:50], X[:52]
    u = (t[:, None, None] + x[:, None] * y)[..., None] + [0, 9]
    arrays = {"u": (("t", "x", "y", "run"), spoilt(u)), "h": (("y",), y**2)}
    xarray.Dataset(arrays, {"t": t, "x": x, "y": y}).transpose().to_netcdf("a.nc", engine="scipy")
    given = settings({"space": ["x", "y"], "inputs": ["h"]}, run="run", max_points=40_000)
    table = load_table(given)
    t, x, y, u, h = table.columns.values()
    assert table.run_labels == ("run=1", "run=2") and len(table) < 40_000
    assert (u - t - x * y - 9 * table.run).std() < 0.01 and np.abs(h - y**2).max() < 1e-6
    np.testing.assert_equal(load_table(given, workers=Threads(3)).columns, table.columns)


def test_points_that_are_no_grid_are_read_whole(caplog):
    save(x=np.roll(X, 9), u=np.roll(U, 9, axis=1))
    assert len(load_table(settings())) == U.size and "'x' does not rise or fall" in caplog.text


def test_dates_in_digits_keep_their_origin(caplog):
    dates = np.datetime64("2024-01-01") + np.arange(len(T))
    save(t=[int(str(date).replace("-", "")) for date in dates], u=U)
    table = load_table(settings({"units": {"t": "day"}}, where="t < 10"))
    assert len(table) == 10 * len(X) and "digits of dates" in caplog.text


def test_only_the_path_travels_and_the_file_must_be_there():
    save(u=U)
    given = settings()
    sent = pickle.dumps(read_contents(given))
    assert len(sent) < 10_000
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-100_000])
    with pytest.raises(InputError, match="cut short"):
        load_table(given)
    with pytest.raises(SubtsbrError, match="not the file that the run began with"):
        load_table(given, contents=pickle.loads(sent))
    Path("a.nc").unlink()
    with pytest.raises(SubtsbrError, match="every Dask worker must see it"):
        load_table(given, contents=pickle.loads(sent))


def test_every_command_finds_the_law_or_shows_the_reduction():
    save(u=spoilt(U))
    line = "discover a.nc --set data.max_points=10000 --output results/ --resume"
    assert "averaged blocks" in run(line).stderr
    result = json.loads(next(Path("results").iterdir()).read_text())
    assert weights(result) == pytest.approx({"u_xx": 0.25, "u*u_x": -1}, rel=0.003)
    assert "up to date" in run(f"{line} --report page.html").stderr
    assert Path("page.html").stat().st_size > 10_000
    run("init a.nc --max-points 10000 --output a.yaml")
    assert "averaged blocks" in run("check a.yaml").stdout
