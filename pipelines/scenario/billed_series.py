"""A home's series as its tariff bills them."""

from dataclasses import replace

import pandas as pd

from dispatch.model.tariffs import PriceSeries, Tariff
from dispatch.simulation.conditions import SERIES, Conditions
from feeders.clock import Duration
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.history import history_of
from pipelines.scenario.sites import SeriesChoice

CONTROLLED_LOAD = "controlled-load"


def billed_conditions(
    household: SeriesChoice, tariff: Tariff, dataset: Dataset, step: Duration | None = None
) -> Conditions:
    """The household's series with the tariff's prices, and any controlled load set apart."""
    buy_price = None
    if isinstance(tariff, PriceSeries):
        _require_retail_prices(tariff, dataset)
        step = step or max(
            household.conditions(dataset, None, with_price=False).step,
            *map(dataset.step, (tariff.buy, tariff.sell)),
        )
    found = household.conditions(dataset, step, with_price=tariff.price_series == "price")
    histories, controlled_kw = dict(found.histories), None
    if isinstance(tariff, PriceSeries):
        buy_price = dataset.series(tariff.buy, found.step)
        sell = history_of(dataset, tariff.sell, found.step, place=found.place, kind="price")
        histories["price"] = sell
    if CONTROLLED_LOAD in dataset and household.load in (None, "load", "import"):
        load = histories["load_kw"]
        controlled_kw = (
            _controlled_kw(dataset, load.target.index, found.step) * household.load_scale
        )
        histories["load_kw"] = replace(load, target=load.target - controlled_kw)
    price, load_kw, pv_kw, heat_kw = map(histories.get, SERIES)
    return Conditions(
        price,
        load_kw,
        pv_kw,
        heat_kw,
        found.place,
        controlled_kw=controlled_kw,
        buy_price=buy_price,
        net_meter=household.load is None and household.pv is None and "load" not in dataset,
    )


def _controlled_kw(dataset: Dataset, index: pd.DatetimeIndex, step: pd.Timedelta) -> pd.Series:
    """It is part of the load and of the import, and may have been metered for less of the time."""
    return dataset.series(CONTROLLED_LOAD, step).reindex(index).fillna(0.0)


def _require_retail_prices(tariff: PriceSeries, dataset: Dataset) -> None:
    for name in tariff.buy, tariff.sell:
        if name not in dataset:
            raise InputError(
                f"a tariff of kind series needs {name} in the data, such as Amber's prices; "
                f"the data holds {', '.join(dataset.names)}"
            )
        if dataset.unit(name) not in ("$/MWh", ""):
            raise InputError(f"{name} is in {dataset.unit(name)}, and prices must be in $/MWh")
