"""PySINDy and fastrvm, set up for the benchmarks that compare with them (the `bench` extra)."""

import re
import warnings

import numpy as np
import pysindy as ps
from fastrvm._sparsebayes_bindings import Likelihood, SparseBayes
from scipy.signal import savgol_filter

warnings.filterwarnings("ignore", module="pysindy|sklearn|gplearn")

THRESHOLDS = (0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.4, 0.7)

# What a user would write in place of `subtsbr discover configs/predator_prey.yaml`.
ENSEMBLE_SCRIPT = """
import sys
import numpy as np
import pysindy as ps
data = np.genfromtxt(sys.argv[1], delimiter=",", skip_header=1)
optimizer = ps.EnsembleOptimizer(ps.STLSQ(threshold=0.1), bagging=True, n_models=30, n_subset=60)
model = ps.SINDy(feature_library=ps.PolynomialLibrary(3), optimizer=optimizer)
model.fit(data[:, 1:3], t=data[:, 0], x_dot=data[:, 3:5]).print()
"""


def _fastrvm_tsbr(data, size, threshold, rng):
    """Draw a subsample of [Φ η] and run TSBR on it, calling fastrvm's C++ core directly."""
    sample = data[rng.choice(len(data), size, replace=False)]
    columns, target = np.arange(data.shape[1] - 1), np.ascontiguousarray(sample[:, -1])
    for attempt in range(len(columns)):
        solver = SparseBayes(Likelihood.Gaussian, 10_000, False, False, False, True, False, None)
        fit = solver.inference(sample[:, columns], target)
        large = np.abs(fit["mean"].ravel()) >= threshold
        if (attempt and large.sum() == len(columns)) or not large.any():
            break
        columns = columns[fit["relevant_idx"].ravel()[large]]
    return np.sum(np.diag(fit["covariance"]) / fit["mean"].ravel() ** 2)


def fastrvm_loop(data, size, threshold, count):
    """The least criterion of `count` subsamples."""
    rng = np.random.default_rng(0)
    return min(_fastrvm_tsbr(data, size, threshold, rng) for _ in range(count))


def ensemble(frame):
    """The 30-model ensemble on the predator-prey example."""
    optimizer = ps.EnsembleOptimizer(
        ps.STLSQ(threshold=0.1), bagging=True, n_models=30, n_subset=60
    )
    model = ps.SINDy(feature_library=ps.PolynomialLibrary(3), optimizer=optimizer)
    states, slopes = frame[["x", "y"]].to_numpy(), frame[["x_t", "y_t"]].to_numpy()
    return model.fit(states, t=frame["t"].to_numpy(), x_dot=slopes)


def weak_ensemble(frame, states):
    """The weak form, with its default 100 windows and a 20-model ensemble, on an ODE's runs."""
    runs = [run for _, run in frame.groupby("run")]
    times = runs[0]["t"].to_numpy()
    library = ps.WeakPDELibrary(function_library=ps.PolynomialLibrary(3), spatiotemporal_grid=times)
    optimizer = ps.EnsembleOptimizer(ps.STLSQ(threshold=0.1), bagging=True, n_models=20)
    model = ps.SINDy(feature_library=library, optimizer=optimizer)
    return model.fit([run[states].to_numpy() for run in runs], t=[times] * len(runs))


class _Recording(ps.STLSQ):
    """Keeps the regression problem, so that other thresholds cost no second pass over the field."""

    def fit(self, x_, y, *arguments, **keywords):
        self.problem = np.asarray(x_), np.asarray(y)
        return super().fit(x_, y, *arguments, **keywords)


def weak_field(frame, windows):
    """One fit of the weak form to a field u(t, x): cubic terms, up to the fourth derivative."""
    field = frame.pivot(index="x", columns="t", values="u")
    x, t = field.index.to_numpy(), field.columns.to_numpy()
    library = ps.WeakPDELibrary(
        function_library=ps.PolynomialLibrary(3, include_bias=False),
        derivative_order=4,
        spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1),
        include_bias=True,
        K=windows,
    )
    model = ps.SINDy(feature_library=library, optimizer=_Recording(threshold=0.05, alpha=1e-12))
    return model.fit(field.to_numpy()[:, :, None], t=t[1] - t[0], feature_names=["u"])


def finds_with_best_threshold(model, terms):
    """Whether any threshold, on the weights or on normalised columns, gives exactly `terms`.

    Terms of fourth degree, which our basis lacks, are taken out first.
    """
    names = [re.sub(r"(?<=.)u_", "*u_", name) for name in model.get_feature_names()]
    names = np.array([re.sub(r"_(1+)", lambda m: "_" + "x" * len(m[1]), name) for name in names])
    shared = ~np.char.startswith(names, "u^3*")
    rows, target = model.optimizer.problem
    for threshold in THRESHOLDS:
        for normalise in (False, True):
            scale = np.linalg.norm(target) if normalise else 1
            optimizer = ps.STLSQ(
                threshold=threshold * scale, alpha=1e-12, normalize_columns=normalise
            )
            if set(names[shared][optimizer.fit(rows[:, shared], target).coef_[0] != 0]) == set(
                terms
            ):
                return True
    return False


def _smoothed(frame, states):
    """The states and their slopes, by a Savitzky-Golay filter in each run."""
    runs = [(run[states].to_numpy(), np.diff(run["t"]).mean()) for _, run in frame.groupby("run")]
    return [
        np.vstack([savgol_filter(values, 21, 3, order, step, axis=0) for values, step in runs])
        for order in (0, 1)
    ]


@np.errstate(invalid="ignore")
def with_true_terms(frame, states, extra):
    """STLSQ on the cubic monomials and these functions: the rates at each of `THRESHOLDS`."""
    values, slopes = _smoothed(frame, states)
    cubic = ps.PolynomialLibrary(3).fit(values)

    def library(points):
        return np.column_stack(
            [np.asarray(cubic.transform(points)), *(np.nan_to_num(one(points)) for one in extra)]
        )

    weights = [ps.STLSQ(threshold=one).fit(library(values), slopes).coef_ for one in THRESHOLDS]
    return [[lambda points, row=row: library(points) @ row for row in one] for one in weights]


def symbolic_regression(frame, states):
    """gplearn at its default size, with the functions that the true laws use."""
    from gplearn.functions import make_function
    from gplearn.genetic import SymbolicRegressor

    exp = make_function(
        function=lambda x: np.exp(np.minimum(x, 50)), name="exp", arity=1, wrap=False
    )
    functions = ("add", "sub", "mul", "div", "sin", "cos", "abs", "sqrt", exp)
    values, slopes = _smoothed(frame, states)
    return [
        SymbolicRegressor(function_set=functions, const_range=(-5.0, 5.0), random_state=0)
        .fit(values, slope)
        .predict
        for slope in slopes.T
    ]
