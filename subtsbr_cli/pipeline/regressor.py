"""The paper's algorithm as a scikit-learn regressor, which also serves as PySINDy's optimiser."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from subtsbr_cli.arrays import Floats
from subtsbr_cli.config.schema import Target
from subtsbr_cli.errors import InputError, missing_extra
from subtsbr_cli.execution.cores import single_threaded_blas, usable_cores
from subtsbr_cli.execution.threads import Threads
from subtsbr_cli.inference.subtsbr import Sampling, subtsbr
from subtsbr_cli.robust import robust_scale
from subtsbr_cli.selection.solve import sampling_for
from subtsbr_cli.selection.threshold_choice import choose_threshold

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise ImportError(str(missing_extra("SubTSBRRegressor", "sklearn"))) from None


class SubTSBRRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Sparse Bayesian regression on many subsamples (Zhang and Lin 2021, Algorithm 2).

    No intercept is fitted: give `X` a column of ones for one.

    Args:
        threshold: The least size of a weight that is kept, or "auto".
        subsample_size: The paper's S, as a config's `S`: rows, a fraction, a list, "all" or "auto".
        n_subsamples: The paper's L, as a config's `L`: a count, {"p": ..., "q": ...} or "auto".
        random_state: The seed of the subsamples.
        n_jobs: Threads; -1 for all usable cores. It never changes the result.

    Attributes:
        coef_: The posterior mean, (features,) or (targets, features). Pruned weights are 0.
        coef_std_: Its standard deviation, in the same shape.
        sigma_: Its covariance, (features, features) for each target.
        noise_std_: The scatter of each target about the fit, outliers aside.
        criterion_: The paper's model-selection criterion for each target. Lower is better.
        intercept_: Always 0.
    """

    def __init__(
        self,
        *,
        threshold: float | str = "auto",
        subsample_size: Any = "auto",
        n_subsamples: Any = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.threshold = threshold
        self.subsample_size = subsample_size
        self.n_subsamples = n_subsamples
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _sampling(self, rows: int) -> Sampling:
        seed = self.random_state
        if not isinstance(seed, int):
            seed = int(check_random_state(seed).randint(np.iinfo(np.int32).max))
        given = {"S": self.subsample_size, "L": self.n_subsamples, "threshold": self.threshold}
        try:
            settings = Target.model_validate({"target": "y", "refine": False, "seed": seed} | given)
            return sampling_for(settings, rows)
        except ValidationError as error:
            first = error.errors()[0]
            names = {"S": "subsample_size", "L": "n_subsamples", "seed": "random_state"}
            key = str(first["loc"][0])
            cause = first["msg"].removeprefix("Value error, ")
            raise ValueError(f"{names.get(key, key)}: {cause}") from None
        except InputError as error:
            raise ValueError(str(error)) from None

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """`X` is the paper's Φ, (rows, features). `y` is η, (rows,) or (rows, targets)."""
        design, measured = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        design = np.asarray(design)
        rows, terms = design.shape
        sampling = self._sampling(rows)
        jobs = self.n_jobs or 1
        workers = Threads(jobs if jobs > 0 else max(1, usable_cores() + 1 + jobs))
        # A term costs as in the extended BIC: for its weight, and for being picked from so many.
        costs = np.full(terms, np.log(rows) + 2 * np.log(terms))
        targets = np.asarray(measured, dtype=float).reshape(rows, -1).T
        means = np.zeros((len(targets), terms))
        covariances = np.zeros((len(targets), terms, terms))
        criteria = np.zeros(len(targets))
        with single_threaded_blas():
            for number, target in enumerate(targets):
                data = np.column_stack([design, target])
                fits = subtsbr(data, sampling, workers=workers)
                posterior = choose_threshold(data, costs, fits).models[0]
                support = np.array(posterior.support, dtype=int)
                means[number, support] = posterior.mean
                covariances[number][np.ix_(support, support)] = posterior.covariance
                criteria[number] = posterior.criterion
        noise = np.array([robust_scale(residuals) for residuals in targets - means @ design.T])
        each = 0 if measured.ndim == 1 else slice(None)
        self.coef_, self.sigma_ = means[each], covariances[each]
        self.coef_std_ = np.sqrt(np.diagonal(self.sigma_, axis1=-2, axis2=-1))
        self.noise_std_, self.criterion_ = noise[each], criteria[each]
        self.intercept_ = 0.0
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean and, with `return_std`, the standard deviation of a new measurement.

        For a row φ of `X`, these are φ'μ and √(φ'Σφ + σ²).
        """
        check_is_fitted(self)
        design = np.asarray(validate_data(self, X, dtype=np.float64, reset=False))
        mean: Floats = design @ self.coef_.T
        if not return_std:
            return mean
        variance = np.einsum("ri,...ij,rj->r...", design, self.sigma_, design)
        return mean, np.sqrt(variance + self.noise_std_**2)
