"""Searches on planted data, and fits that a test puts into them by hand."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from subtsbr_cli import discover
from subtsbr_cli.model.system import WeightKey
from subtsbr_cli.terms.term import Term
from subtsbr_cli.trajectory import stage
from subtsbr_cli.trajectory.fitting.gauss_newton import Guess, fit_system, loosened
from subtsbr_cli.trajectory.searching.library import with_laws, with_terms
from subtsbr_cli.trajectory.searching.search import Search
from tests.planted import solved

X = {"variables": {"states": ["x"]}}


def of_degree(degree, config=X):
    return config | {"basis": {"degree": degree}}


def curve(slope, start, until, rows):
    return solved(lambda _, x: [slope(x)], [start], np.linspace(0, until, rows))


def series(function, until, rows):
    times = np.linspace(0, until, rows)
    return pd.DataFrame({"t": times, "x": function(times)})


def noisy(frame, std, seed=0, memory=0.0):
    """`memory` is the correlation of successive errors."""
    states = [name for name in "xv" if name in frame]
    white = np.random.default_rng(seed).normal(size=(len(frame), len(states)))
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)
    return frame.assign(**frame[states] + std * errors)


def terms_of(result):
    return [[weight.form or weight.term for weight in law.terms] for law in result.equations]


def reasons(result):
    return {warning.reason for warning in result.warnings}


def finished_search(config, frame):
    """The result, and the search that it was selected from."""
    with mock.patch.object(stage, "select", wraps=stage.select) as select:
        result = discover(config, frame, jobs=1)
    return result, select.call_args.args[0]


class Bench:
    """What a search on these data would start from."""

    def __init__(self, config, frame):
        with mock.patch.object(stage, "searched", return_value=None) as searched:
            discover(config, frame, jobs=1)
        first, self.bases, self.prior, _ = searched.call_args.args
        self.shooting, self.start = first.shooting, first.starts[0]

    def search(self):
        candidates = [
            WeightKey(place, term)
            for place, basis in enumerate(self.bases)
            for term in basis.complexities
        ]
        return Search(self.shooting, self.bases, self.prior, candidates)

    def guess(self, *weights):
        """Each law's weights are given by the texts of its terms."""
        blank = self.shooting.system
        laws, values = blank.laws, {}
        for place, texts in enumerate(weights):
            terms = {Term.parse(text, blank.names): weight for text, weight in texts.items()}
            laws = with_terms(laws, place, self.bases[place].in_order(terms))
            values |= {WeightKey(place, term): weight for term, weight in terms.items()}
        return Guess(with_laws(blank, laws), values, self.start.path, self.start.noise)

    def fit(self, *weights):
        """Under white noise."""
        return fit_system(self.shooting, self.guess(*weights))

    def forced_fit(self, *weights):
        """The same, but said to have errors that are not independent."""
        fit = self.fit(*weights)
        return replace(fit, noise=loosened(self.shooting, fit).noise)
