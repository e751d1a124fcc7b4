"""Fitted forecasters on disk. Loading builds only the classes named here, and runs no code."""

import dataclasses
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np

from feeders.errors import InputError
from forecasting.ensemble import Ensemble
from forecasting.inputs.roof import Roof
from forecasting.inputs.scale import Scale
from forecasting.inputs.weather import UnknownEffect, WeatherResponse
from forecasting.layout import Layout
from forecasting.models.baselines import Persistence, Profile, Published, Reference, SeasonalNaive
from forecasting.models.linear import Linear
from forecasting.models.regressor import SklearnModel
from forecasting.models.trees import Trees
from forecasting.rippr.elm import ELMRegressor
from forecasting.rippr.models import Rippr
from forecasting.rippr.paper import PlainElm, RipprPaper
from forecasting.rippr.preprocessing import Scaler
from forecasting.rippr.settings import RipprSettings
from forecasting.storage.archive import load_archive, save_archive
from forecasting.uncertainty.calibration import Calibration
from forecasting.uncertainty.residuals import LoggedForecast, ResidualLog

FORMAT = "Gridcast model"
VERSION = 2
"""Raise it, with a migration, when a class's fields or a model's features change."""

_CLASSES = {
    cls.__name__: cls
    for cls in (
        *(Ensemble, Layout, ResidualLog, LoggedForecast, Scale, Calibration),
        *(Persistence, SeasonalNaive, Profile, Published, Reference, Linear, Trees, SklearnModel),
        *(WeatherResponse, Roof, UnknownEffect),
        *(Rippr, RipprPaper, PlainElm, Scaler),
    )
}
_RENAMED = {
    "Ledger": "ResidualLog",
    "Entry": "LoggedForecast",
    "Outsider": "Reference",
    "PluggedIn": "SklearnModel",
    "ledgers": "residuals",
    "hints": "width_inputs",
    "hint_weights": "width_weights",
    "trust": "shrinkage",
}
"""Format 1's names of classes and fields, and what they are called now."""
_TYPE = "$type"


def save_forecaster(model: Ensemble, path: str | Path) -> None:
    """Write a forecaster, with the record of errors that it is calibrated on, to one file."""
    save_archive(Path(path), FORMAT, VERSION, to_state(model))


def load_forecaster(path: str | Path) -> Ensemble:
    """Read what `save_forecaster` wrote."""
    state = load_archive(Path(path), FORMAT, VERSION)
    try:
        return from_state(state)
    except (KeyError, TypeError, ValueError, lightgbm.basic.LightGBMError) as error:
        raise InputError(f"{path}: this {FORMAT} cannot be loaded: {error}") from None


def to_state(model: Ensemble) -> dict[str, Any]:
    """A forecaster as JSON values and arrays, to go in an archive of its own or in a policy's."""
    if not isinstance(model, Ensemble):
        raise InputError(
            f"only models from make_forecaster can be saved, not {type(model).__name__}"
        )
    return dict(_encoded(model))


def from_state(state: dict[str, Any]) -> Ensemble:
    model = _decoded(state)
    if not isinstance(model, Ensemble):
        raise InputError("it holds no forecaster")
    return model


def _encoded(value: Any) -> Any:
    if _CLASSES.get(type(value).__name__) is type(value):
        fields = {f.name: _encoded(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {_TYPE: type(value).__name__, **fields}
    if isinstance(value, dict):  # as pairs, since keys are users' names and could be anything
        return {_TYPE: "dict", "items": [[key, _encoded(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if isinstance(value, RipprSettings):
        return {_TYPE: "RipprSettings", **value.model_dump(mode="json")}
    if isinstance(value, lightgbm.Booster):
        return {_TYPE: "Booster", "text": value.model_to_string()}
    if type(value) is ELMRegressor:
        return {_TYPE: "ELMRegressor", **vars(value)}
    if hasattr(value, "get_params"):
        return {_TYPE: "skops", "content": _skops_content(value)}
    return value


def _decoded(node: Any) -> Any:
    if isinstance(node, list):
        return [_decoded(item) for item in node]
    if not isinstance(node, dict):
        return node
    fields: dict[str, Any] = {
        _renamed(key): _decoded(item) for key, item in node.items() if key != _TYPE
    }
    match node[_TYPE]:
        case "dict":
            return dict(fields["items"])
        case "RipprSettings":
            return RipprSettings(**fields)
        case "Booster":
            return lightgbm.Booster(model_str=fields["text"])
        case "ELMRegressor":
            machine = ELMRegressor()
            machine.__dict__.update(fields)
            return machine
        case "skops":
            return _skops_regressor(fields["content"].tobytes())
        case name:
            return _CLASSES[_renamed(name)](**fields)


def _renamed(name: str) -> str:
    return _RENAMED.get(name, name)


def _skops_content(regressor: Any) -> np.ndarray:
    import skops.io

    content = skops.io.dumps(regressor)
    _skops_regressor(content)  # what could not be loaded again is refused now
    return np.frombuffer(content, np.uint8)


def _skops_regressor(content: bytes) -> Any:
    import skops.io

    unknown = skops.io.get_untrusted_types(data=content)
    if foreign := [name for name in unknown if not _is_model_part(name)]:
        raise InputError(
            f"the regressor holds {', '.join(foreign)}, which cannot be loaded without running "
            "its code; only scikit-learn's own estimators can be saved"
        )
    return skops.io.loads(content, trusted=unknown)


def _is_model_part(name: str) -> bool:
    """Classes that scikit-learn's regressors are made of, beyond those that skops vouches for."""
    parts = ("tree", "ensemble", "neighbors", "neural_network", "metrics", "_loss", "svm")
    is_class = name.rpartition(".")[2].lstrip("_")[:1].isupper()
    return name == "numpy.dtype" or (
        is_class and name.startswith(tuple(f"sklearn.{p}." for p in parts))
    )
