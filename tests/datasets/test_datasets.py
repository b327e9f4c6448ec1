import pandas as pd
import pytest

from bmem import datasets
from bmem.errors import InputError
from bmem.io.timeindex.index import describe_index

EXPECTED = {
    "saving_rate": ((574,), "1967-07-01 to 2015-04-01, monthly"),
    "nile": ((100,), "1871 to 1970, yearly"),
    "air_passengers": ((144,), "1949-01-01 to 1960-12-01, monthly"),
    "uk_gas": ((108,), "1960-01-01 to 1986-10-01, quarterly"),
    "seatbelts": ((192, 8), "1969-01-01 to 1984-12-01, monthly"),
    "us_change": ((198, 5), "1970-01-01 to 2019-04-01, quarterly"),
    "us_macro": ((203, 2), "1959-01-01 to 2009-07-01, quarterly"),
    "us_births": ((1461,), "1985-01-01 to 1988-12-31, daily"),
    "ny_childcare": ((412,), "1990-01-01 to 2024-04-01, monthly"),
}


@pytest.mark.parametrize("name", datasets.names())
def test_each_data_set_is_complete_dated_and_credited(name):
    data = datasets.load(name)
    assert (data.shape, describe_index(data.index)) == EXPECTED[name]
    assert data.notna().to_numpy().all()
    assert data.attrs["credit"]
    assert name == "nile" or data.index.freq is not None


def test_known_events_fall_on_their_dates():
    assert datasets.load("nile").idxmin() == 1913
    assert datasets.load("saving_rate").idxmax() == pd.Timestamp("1975-05")
    assert datasets.load("seatbelts")["law"].idxmax() == pd.Timestamp("1983-02")


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match="air_passengers"):
        datasets.load("airline")
