"""The models by name."""

from collections.abc import Callable
from typing import Any

from feeders.errors import InputError
from forecasting.ensemble import Ensemble
from forecasting.models.base import PointModel
from forecasting.models.baselines import Persistence, Profile, Published, SeasonalNaive
from forecasting.models.linear import Linear
from forecasting.models.trees import PluggedIn, Trees
from forecasting.rippr.models import Rippr
from forecasting.rippr.paper import PlainElm, RipprPaper
from forecasting.rippr.settings import RipprSettings

_MODELS: dict[str, Callable[[RipprSettings], PointModel]] = {
    "linear": lambda _: Linear(),
    "trees": lambda _: Trees(),
    "rippr": Rippr,
    "rippr-paper": RipprPaper,
    "elm": PlainElm,
    "profile": lambda _: Profile(),
    "aemo": lambda _: Published(),
    "seasonal-naive": lambda _: SeasonalNaive(),
    "persistence": lambda _: Persistence(),
}
_DEFAULT_MEMBERS = ("linear", "trees", "rippr", "persistence")

MODEL_NAMES = ("default", *_MODELS)


def make_forecaster(
    model: str | Any = "default", settings: RipprSettings | None = None
) -> Ensemble:
    """An unfitted forecaster.

    Args:
        model: `default`, `linear`, `trees`, `rippr`, `rippr-paper`, `elm`, `profile`, `aemo`,
            `seasonal-naive`, `persistence`, or any scikit-learn regressor.
        settings: for the models that use RIPPR's modules, as `tune` finds them.
    """
    if hasattr(model, "fit") and hasattr(model, "get_params") and not isinstance(model, type):
        return Ensemble(type(model).__name__, {"regressor": PluggedIn(model)})
    if model not in MODEL_NAMES:
        raise InputError(f"there is no model {model!r}; choose from {', '.join(MODEL_NAMES)}")
    names = _DEFAULT_MEMBERS if model == "default" else (model,)
    return Ensemble(model, {name: _MODELS[name](settings or RipprSettings()) for name in names})
