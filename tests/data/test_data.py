import numpy as np
import pytest

import qrwidgets as qr


@pytest.mark.parametrize("name", qr.datasets.names())
def test_a_data_set_is_described_and_credited(name):
    data, about = qr.datasets.load(name), qr.datasets.describe(name)
    assert list(data.columns) == list(about.columns)
    assert set(about.units) <= set(about.columns)
    assert "Myers" in about.source or "ARL-TR" in about.source
    assert ("simulated" in name) == (data.attrs["origin"] == "simulated")


def test_a_wrong_name_gets_a_suggestion():
    with pytest.raises(qr.ArgumentError, match="'challenger'"):
        qr.datasets.load("chalenger")


def test_check_shows_both_values_and_carries_its_claim():
    data, metadata = qr.published.check("ex-4.1", {"cov.intercept": np.float64(32.52574)})._repr_mimebundle_()
    assert "37.5257" in data["text/plain"] and "32.526" in data["text/html"]
    assert metadata == {"qrwidgets": {"example": "ex-4.1", "computed": {"cov.intercept": 32.52574}}}


@pytest.mark.parametrize(
    ("computed", "error"),
    [
        ({"cov.intercept": 37.5257}, qr.MismatchError),
        ({"coef.temperature": 0.171321}, qr.MismatchError),
        ({"coef.temperature": np.nan}, qr.MismatchError),
        ({"coef.temperature": "-0.1713"}, qr.ArgumentError),
        ({"slope": -0.1713}, qr.ArgumentError),
    ],
)
def test_check_fails(computed, error):
    with pytest.raises(error, match=next(iter(computed))):
        qr.published.check("ex-4.1", computed)
