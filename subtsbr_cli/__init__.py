"""Find the differential equation behind noisy data. These names are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from subtsbr_cli.errors import InputError, SubtsbrError
from subtsbr_cli.version import __version__

if TYPE_CHECKING:
    from subtsbr_cli.pipeline.api import discover
    from subtsbr_cli.pipeline.public_result import Result, load_result
    from subtsbr_cli.pipeline.regressor import SubTSBRRegressor as SubTSBRRegressor

# The regressor is not listed, so that `import *` works without scikit-learn.
__all__ = ["InputError", "Result", "SubtsbrError", "__version__", "discover", "load_result"]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "discover": "pipeline.api",
    "Result": "pipeline.public_result",
    "load_result": "pipeline.public_result",
    "SubTSBRRegressor": "pipeline.regressor",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
