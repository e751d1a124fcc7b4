import pytest

from coordination import Community, Forecasts, Homes, Predictor, Tomorrow


@pytest.fixture(scope="session")
def homes():
    return Homes.sample(8, 2, step="10min").fitted_to(list("abcdefgh"))


@pytest.fixture(scope="session")
def tomorrow(homes):
    """A day of the homes on generated forecasts, under any settings of the community."""
    planning, date = homes.coarser("1h"), homes.complete_days[1]
    prediction = Predictor(planning, Forecasts(model="smooth-error")).predict(date)

    def under(**settings):
        return Tomorrow.of(Community(homes.names, **settings), planning.day_from(date), prediction)

    return under
