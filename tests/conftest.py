import logging

import pytest
from hypothesis import settings

from tests.commands.driving import write_problem

# The same examples on every run, and no deadline for a loaded machine to miss.
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def problems(tmp_path, monkeypatch):
    """An empty working folder with a.yaml (x_t = 2 x - x^2) and b.yaml (x_t = 3 x - x^2)."""
    monkeypatch.chdir(tmp_path)
    write_problem("a", 2.0)
    write_problem("b", 3.0)


@pytest.fixture(autouse=True)
def _restore_logging():
    """The commands take over the package's logger, which other tests expect to find untouched."""
    logger = logging.getLogger("subtsbr")
    handlers, level, propagate = logger.handlers[:], logger.level, logger.propagate
    yield
    logger.handlers, logger.propagate = handlers, propagate
    logger.setLevel(level)
