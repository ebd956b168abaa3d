"""Rows to runs and grids."""

import numpy as np
import pandas as pd
import pytest

from subtsbr_cli import InputError
from subtsbr_cli.config.load import load_config
from subtsbr_cli.grids.arrange import arrange, split_at_restarts
from subtsbr_cli.grids.dropped import DroppedRows
from subtsbr_cli.table.load import load_table

T = np.arange(40.0)
SERIES = pd.DataFrame({"t": T, "u": np.sin(T / 5)})


def table_of(frame, **data):
    variables = {"states": [c for c in frame if c in "uv"], "space": [c for c in frame if c == "x"]}
    return load_table(
        load_config({"data": data, "variables": variables}, needs_path=False).table, frame
    )


def arranged(frame, **data):
    table = table_of(frame, **data)
    dropped = DroppedRows(table)
    grids = arrange(
        table, [c for c in "tx" if c in frame], [c for c in "uv" if c in frame], 1, dropped
    )
    return grids, " ".join(notice.message for notice in dropped.notices())


@pytest.mark.parametrize(
    "order",
    [T[::-1], np.random.default_rng(0).permutation(40), np.roll(T, 15), [*T[:10], 11, 10, *T[12:]]],
    ids=["descending", "shuffled", "halves swapped", "one swap"],
)
def test_any_row_order_gives_the_same_series(order):
    (grid,), message = arranged(SERIES.iloc[np.array(order, dtype=int)])
    assert grid.values["u"].tolist() == SERIES["u"].tolist()
    assert not message


def test_repeated_times_are_averaged_and_counted():
    (grid,), message = arranged(pd.concat([SERIES, SERIES.iloc[[5]].assign(u=0.0)]))
    assert grid.values["u"][5] == pytest.approx(np.sin(1) / 2)
    assert "1 of 41 rows repeat" in message
    assert "line 41" in message


def test_a_file_pasted_twice_is_one_run():
    (grid,), message = arranged(pd.concat([SERIES, SERIES]))
    assert grid.shape == (40,)
    assert "40 of 80 rows repeat" in message


def test_time_that_restarts_is_refused_or_split():
    frame = pd.concat([SERIES, SERIES.iloc[:25].assign(u=lambda d: d.u + 1)])
    with pytest.raises(InputError, match=r"starts again at line 41.*data\.run"):
        arranged(frame)
    assert np.bincount(split_at_restarts(table_of(frame), "t").run).tolist() == [40, 25]


def test_runs_mixed_by_time_are_refused():
    frame = pd.concat([SERIES, SERIES.assign(u=lambda d: 5 - d.u)]).sort_values("t", kind="stable")
    with pytest.raises(InputError, match=r"different values of 'u'.*data\.run"):
        arranged(frame)


def test_gaps_split_a_run_and_stranded_rows_are_counted():
    (grid,), message = arranged(SERIES.assign(t=np.r_[0:20, 100, 200:219]))
    assert grid.axes[0].lengths.tolist() == [20, 19]
    assert "1 of 40 rows were dropped" in message


def test_channels_on_separate_rows_are_joined():
    frame = pd.concat([SERIES, pd.DataFrame({"t": T[::3], "v": T[::3]})])
    (grid,), message = arranged(frame)
    assert grid.shape == (40,)
    assert np.isfinite(grid.values["v"]).sum() == 14
    assert "26 of 54 rows lack a value" in message


def test_rounded_times_become_even_but_missing_samples_do_not():
    (rounded,), _ = arranged(SERIES.assign(t=np.round(T / 15, 2)))
    assert rounded.axes[0].steps == pytest.approx(1 / 15, rel=1e-3)
    (holed,), _ = arranged(SERIES.drop(index=20))
    assert holed.axes[0].coordinates.tolist() == np.delete(T, 20).tolist()


def field():
    t, x = np.meshgrid(np.arange(8) / 3, np.geomspace(1, 9, 11), indexing="ij")
    return pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "u": (t + x).ravel()})


def test_a_shuffled_jittered_field_with_missing_cells():
    frame = field()
    frame["x"] += 1e-6 * np.random.default_rng(0).normal(size=88)
    (grid,), message = arranged(frame.sample(80, random_state=0))
    known = grid.row >= 0
    assert (grid.shape, known.sum()) == ((8, 11), 80)
    assert grid.values["u"][known] == pytest.approx(sum(grid.coordinates.values())[known], abs=1e-5)
    assert "8 grid points have no row" in message


def test_runs_on_one_mesh_are_stacked_and_others_kept_apart():
    frame = pd.concat(
        [field().assign(id=1), field().assign(id=2), field().query("x < 6").assign(id=3)]
    )
    grids, _ = arranged(frame, run="id")
    assert [grid.axes[0].lengths.tolist() for grid in grids] == [[8, 8], [8]]


def test_scattered_points_are_refused():
    with pytest.raises(InputError, match="form no grid"):
        arranged(pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=list("txu")))


def test_times_in_close_pairs_have_no_gaps():
    (grid,), message = arranged(SERIES.assign(t=T // 2 + 0.01 * (T % 2)))
    assert grid.axes[0].lengths.tolist() == [40] and not message


def test_a_wild_time_stamp_near_the_end_is_no_restart():
    (grid,), message = arranged(SERIES.assign(t=np.where(T == 38, 0.5, T)))
    assert grid.shape == (40,) and not message


def test_one_clashing_row_is_a_glitch():
    _, message = arranged(pd.concat([SERIES, SERIES.iloc[[5]].assign(u=9.0)]))
    assert "1 of 41 rows repeat" in message


@pytest.mark.parametrize(("before", "lengths"), [(6, [6, 6]), (3, [12])])
def test_a_gap_splits_a_field_only_into_useful_parts(before, lengths):
    t, x = np.meshgrid(T[:12] + 50 * (T[:12] >= before), T[:6])
    (grid,), _ = arranged(pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "u": (t + x).ravel()}))
    assert grid.axes[0].lengths.tolist() == lengths


def test_scattered_readings_are_carried_to_the_centres_of_cells():
    t, x = np.random.default_rng(0).random((2, 600))
    (grid,), _ = arranged(pd.DataFrame({"t": t, "x": x, "u": np.sin(3 * x + t)}))
    expected = np.sin(3 * grid.coordinates["x"] + grid.coordinates["t"])
    assert np.nanstd(grid.values["u"] - expected) < 0.002
