import numpy as np
import pytest

from data.support.errors import InputError
from data.units import convert, split_title


@pytest.mark.parametrize(
    ("value", "stated", "wanted", "result"),
    [
        *((212, spelling, "K", 373.15) for spelling in ("degF", "°F", "F", "deg F", "degrees_Fahrenheit", "℉")),
        *((300, "K", spelling, 26.85) for spelling in ("degC", "C", "ºC", "Celsius", "degrees_C", "degree_Celsius")),
        (36, "km/h", "m s-1", 10),
        (2, "kW/m²", "W m**-2", 2000),
        (1, "psi", "hPa", 68.9475729),
        (60, "l/min", "m3/s", 1e-3),
        (50, "%", "1", 0.5),
        (1500, "mV", "VDC", 1.5),
        (3, "", "K", 3),
        (3, "K", "", 3),
    ],
)
def test_values_are_converted(value, stated, wanted, result):
    assert convert(np.array(value), stated, wanted, "it") == pytest.approx(result)


@pytest.mark.parametrize(("stated", "wanted"), [("V", "Pa"), ("C", "m/s"), ("dBm", "W")])
def test_another_kind_of_unit_is_refused(stated, wanted):
    with pytest.raises(InputError, match=f"'{stated}'.*'{wanted}'"):
        convert(np.ones(1), stated, wanted, "it")


def test_an_unknown_spelling_gets_a_warning_only_if_it_differs(caplog):
    assert convert(np.ones(1), "barg", "barg", "it") == 1 and not caplog.records
    for spelling in ("barg", "9**9**9**9", "m)("):
        assert convert(np.ones(1), spelling, "Pa", "it") == 1 and f"'{spelling}' is not a known unit" in caplog.text


@pytest.mark.parametrize(
    "title", ["T 1 (°C)", "T 1[°C]", "T 1, °C", "T 1 / °C", "T 1/°C", "T 1 in °C", "T 1, °C (LGR S/N: 1, LBL: a)"]
)
def test_a_unit_is_found_in_a_title(title):
    assert split_title(title) == ("T 1", "°C")
