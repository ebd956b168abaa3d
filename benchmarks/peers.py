"""PySINDy, set up as its documentation advises, for the benchmarks that compare with it."""

import warnings

import numpy as np
import pysindy as ps

warnings.filterwarnings("ignore", module="pysindy|sklearn")

THRESHOLDS = (0.003, 0.01, 0.03, 0.05, 0.1, 0.2, 0.4, 1.0)


def _powers(name: str) -> frozenset:
    """A term of either tool as its factors and powers."""
    factors = (part.partition("^") for part in name.replace("*", " ").split() if part != "1")
    return frozenset((base, int(power or 1)) for base, _, power in factors)


def weak_ensemble(frame, states):
    """The weak form with a 20-model ensemble, on the runs of an ODE."""
    runs = [run for _, run in frame.groupby("run")]
    times = runs[0]["t"].to_numpy()
    library = ps.WeakPDELibrary(
        function_library=ps.PolynomialLibrary(3), spatiotemporal_grid=times, K=100
    )
    optimizer = ps.EnsembleOptimizer(ps.STLSQ(threshold=0.1), bagging=True, n_models=20)
    model = ps.SINDy(feature_library=library, optimizer=optimizer)
    return model.fit(
        [run[states].to_numpy() for run in runs], t=[times] * len(runs), feature_names=states
    )


def weak_field(frame, windows):
    """The weak form on a field u(t, x), with 16 terms. Returns the fitted model."""
    field = frame.pivot(index="x", columns="t", values="u")
    x, t = field.index.to_numpy(), field.columns.to_numpy()
    library = ps.WeakPDELibrary(
        function_library=ps.PolynomialLibrary(3, include_bias=False),
        derivative_order=4,
        spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1),
        include_bias=True,
        K=windows,
    )
    model = ps.SINDy(feature_library=library, optimizer=ps.STLSQ(threshold=0.05, alpha=1e-12))
    return model.fit(field.to_numpy()[:, :, None], t=t[1] - t[0], feature_names=["u"])


def finds_with_best_threshold(model, terms) -> bool:
    """Whether any threshold, on weights or on normalised columns, gives exactly these terms."""
    names = [
        name.replace("u_", " u_")
        .replace("1111", "xxxx")
        .replace("111", "xxx")
        .replace("_11", "_xx")
        .replace("_1", "_x")
        for name in model.get_feature_names()
    ]
    rows, target = np.asarray(model.optimizer.Theta_), np.asarray(model.optimizer.y_for_benchmark)
    size = np.linalg.norm(target)
    for threshold in THRESHOLDS:
        for normalise in (False, True):
            optimizer = ps.STLSQ(
                threshold=threshold * (size if normalise else 1),
                alpha=1e-12,
                normalize_columns=normalise,
            )
            weights = optimizer.fit(rows, target).coef_[0]
            if {_powers(n) for n, w in zip(names, weights, strict=True) if w} == set(
                map(_powers, terms)
            ):
                return True
    return False
