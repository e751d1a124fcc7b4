"""The models by name."""

from collections.abc import Callable
from typing import Any

from feeders.errors import InputError
from forecasting.ensemble import Ensemble
from forecasting.models.base import PointModel
from forecasting.models.baselines import Persistence, Profile, Published, Reference, SeasonalNaive
from forecasting.models.linear import Linear
from forecasting.models.regressor import SklearnModel
from forecasting.models.trees import Trees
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
MODEL_NAMES = ("default", *_MODELS)
TUNABLE_NAMES = ("default", "rippr", "rippr-paper", "elm")


def make_forecaster(
    model: str | Any = "default", settings: RipprSettings | None = None
) -> Ensemble:
    """An unfitted forecaster.

    Args:
        model: `default`, `linear`, `trees`, `rippr`, `rippr-paper`, `elm`, `profile`, `aemo`,
            `seasonal-naive`, `persistence`, or any scikit-learn regressor.
        settings: for the models that use RIPPR's modules, as `tune` finds them.
    """
    settings = settings or RipprSettings()
    if hasattr(model, "fit") and hasattr(model, "get_params") and not isinstance(model, type):
        return Ensemble(type(model).__name__, [SklearnModel(model)], [type(model).__name__])
    if model not in MODEL_NAMES:
        raise InputError(f"there is no model {model!r}; choose from {', '.join(MODEL_NAMES)}")
    if model == "default":
        models: list[PointModel] = [
            Trees(with_stages=True),
            Rippr(settings),
            Reference(),
        ]
        return Ensemble(
            model, models, ["profile", "linear", "trees", "rippr", "aemo or persistence"]
        )
    return Ensemble(model, [_MODELS[model](settings)], [model])
