"""The group and time columns as users have them, in every model for clustered data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from dense_mixed import messy

DATA = messy(2, groups=20)
SLIP = np.arange(len(DATA)) % 9 == 0
NAMES = "p" + DATA.g.astype(str)
FITS = {
    "gee": lambda data: qr.gee("y ~ x", data, "g"),
    "lmm": lambda data: qr.lmm("y ~ x + (1 | g)", data),
    "errors": lambda data: qr.lmm("y ~ x", data, correlation="exchangeable", groups="g"),
    "bayes": lambda data: qr.bayes_glmm("y ~ x + (1 | g)", data, draws=8, warmup=0),
}


@pytest.mark.parametrize("model", FITS)
def test_labels_that_split_or_join_groups_are_reported(model):
    def notes(labels):
        return " ".join(FITS[model](DATA.assign(g=labels)).notes)

    for slipped in (NAMES.mask(SLIP, NAMES + " "), NAMES.mask(SLIP, NAMES.str.upper())):
        assert "count as different groups" in notes(slipped)
    assert "count as different groups" in notes(DATA.g.astype(object).mask(SLIP, DATA.g.astype(str)))
    assert f"'g' is blank in {SLIP.sum()} rows" in notes(NAMES.mask(SLIP, " ").astype("category"))
    assert "different groups" not in notes(NAMES) and "blank" not in notes(NAMES)


def serial(time):
    data, options = DATA.assign(when=time), {"correlation": "ar1", "groups": "g", "time": "when"}
    return qr.gee("y ~ x", data, **options), qr.lmm("y ~ x", data, **options)


WEEKS = pd.to_timedelta(7 * DATA.t, "D")
DATES = pd.Timestamp("2024-02-05") + WEEKS
VISITS = [f"week {week}" for week in range(8, 13)]
TIMES = {
    "timestamps": DATES,
    "dates": DATES.dt.date,
    "durations": WEEKS,
    "listed": pd.Categorical.from_codes(DATA.t, VISITS),
    "ordered": pd.Categorical.from_codes(DATA.t, list("abcde"), ordered=True),
    "numbers as categories": DATA.t.astype("category"),
    "digits as categories": (DATA.t + 8).astype(str).astype("category"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_of_any_kind_give_one_fit(kind):
    for found, plain in zip(serial(TIMES[kind]), serial(DATA.t), strict=True):
        assert_allclose(found.table, plain.table, rtol=1e-6)


def test_the_step_between_dates_is_in_days():
    assert serial(DATES)[1].notes == ("rho is the correlation of errors that are 7 days apart in 'when'.",)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("fit", [qr.gee, qr.lmm])
def test_the_alphabet_is_not_taken_for_the_order_of_visits(fit, dtype):
    data = DATA.assign(when=np.array(VISITS)[DATA.t]).astype({"when": dtype})
    with pytest.raises(qr.DataError, match="Text has no order in time"):
        fit("y ~ x", data, correlation="ar1", groups="g", time="when")
