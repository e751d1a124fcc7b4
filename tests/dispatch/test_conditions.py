import pytest

from dispatch import Conditions
from feeders import InputError, synthetic_sample


@pytest.fixture(scope="module")
def pv():
    return synthetic_sample(2, step="30min").series("pv")


def test_pv_with_the_wrong_sign_is_refused(pv):
    with pytest.raises(InputError, match="reverse the sign"):
        Conditions(pv_kw=0.02 - pv)


@pytest.mark.parametrize("share_of_sun", [0, 1])
def test_an_inverters_standby_draw_is_load(pv, share_of_sun):
    assert Conditions(pv_kw=pv * share_of_sun - 0.02).values["load_kw"][0] == 0.02


def test_an_array_is_refused_by_name(pv):
    with pytest.raises(InputError, match="pv_kw must be a pandas Series"):
        Conditions(pv_kw=pv.to_numpy())
