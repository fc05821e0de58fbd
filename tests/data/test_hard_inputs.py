"""Small constructed inputs on which other tools go wrong, put to every model that can meet them.

models/test_quantal_hard_inputs.py has those of `qr.quantal` in depth.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import acceptance, fit_xy, limits

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.arange(1.0, 25), "g": np.repeat(list("abcdef"), 4), "y": rng.poisson(5, 24) + 1.0})
DATA = DATA.assign(z=rng.normal(size=24), v=rng.normal(size=24), w=1.0)
DOSES = {"x": [1, 2, 4, 8], "y": [1, 3, 6, 9]}


def mixed(model, formula, data, **options):
    return model(f"{formula} + (1 | g)", data, **options)


WEIGHTED = {
    "glm": qr.glm,
    "gee": partial(qr.gee, groups="g"),
    "laplace": partial(mixed, qr.glmm),
    "quadrature": partial(mixed, qr.glmm, method="quadrature"),
    "pseudo": partial(mixed, qr.glmm, method="pseudo"),
}
FAMILIES = WEIGHTED | {"bayes": partial(mixed, qr.bayes_glmm, draws=20, warmup=20, progress=False)}
OTHERS = {"lm": qr.lm, "lmm": partial(mixed, qr.lmm), "multinomial": qr.multinomial, "ordinal": qr.ordinal}
SMOOTHERS = "pspline", "smoothing_spline", "basis_regression", "local_logistic", "kernel_regression", "cdf_mixture"
CURVES = {name: getattr(qr, name) for name in ("quantal", *SMOOTHERS)}
YES_NO = CURVES | {name: partial(model, family="binomial") for name, model in FAMILIES.items()}


def each(models):
    return pytest.mark.parametrize("model", models.values(), ids=list(models))


def spoiled(column, value, data=DATA):
    return data.assign(**{column: data[column].mask(data.index == 7, value)})


@pytest.mark.parametrize(("x", "y", "trials"), [([3, 5, 5, 8], [0, 0, 1, 1], None), ([1, 2, 4, 8], [0, 6, 6, 6], 6)])
def test_a_tie_or_a_gap_is_never_a_converged_glm(x, y, trials):
    with pytest.raises(qr.NoEstimateError, match=r"separated by 'x'.*qr\.quantal sets limits"):
        qr.glm("y ~ x", {"x": x, "y": y}, "binomial", trials=trials)


def test_a_saturated_glm_is_an_ordinary_fit():
    fit = qr.glm("y ~ x", {"x": [1, 3], "y": [2, 8]}, "binomial", trials=10)
    assert_allclose([fit.coef["x"], fit.se["x"]], [np.log(4), np.sqrt(2 / 1.6) / 2])


@each(YES_NO)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": 0}, r"^Every (result is a non-response|response is 0, so [^.]*\.( |$))"),
        ({"y": 1}, r"^Every (result is a response|response is an event, so [^.]*\.( |$))"),
        ({"y": [0, 3, 18] * 8}, r"row 1, 'y' has 3, not 0 or 1\. So do 15 more rows\. If .*trials="),
    ],
    ids=["all 0", "all 1", "no trials"],
)
def test_results_that_place_no_curve_name_the_cause(model, change, cause):
    with pytest.raises(qr.Error, match=cause):
        model("y ~ x", DATA.assign(**change))


@each(CURVES)
def test_one_level_places_no_curve(model):
    with pytest.raises(qr.Error, match="single stimulus level"):
        model("y ~ x", DATA.assign(x=2, y=[0, 1] * 12))


@each(FAMILIES)
def test_one_level_gives_a_regression_no_slope(model):
    fit = model("y ~ x", DATA.assign(x=2, y=[0, 0, 0, 1, 1, 0, 1, 1] * 3), family="binomial")
    assert np.isnan(fit.coef["x"]) and any("'x'" in doubt and "does not vary" in doubt for doubt in fit.warnings)


@pytest.mark.parametrize("method", ["lr", "fieller", "wald"])
def test_an_effective_dose_ignores_swapping_grouping_units_and_origin(method):
    def found(x, y, trials=10):
        dose = qr.glm("y ~ x", {"x": x, "y": y}, "binomial", trials=trials).effective_dose(method=method)
        return np.array([dose.estimate, *limits(dose)])

    x, y = np.array([*DOSES.values()])
    plain = found(x, y)
    assert plain[1] < plain[0] < plain[2]
    assert_allclose(found(x, 10 - y), plain)
    assert_allclose(found(np.repeat(x, 10), (np.arange(10) < y[:, None]).ravel(), None), plain)
    assert_allclose(found(x * 1e9, y) / 1e9, plain)
    assert_allclose(found(x + 1e9, y) - 1e9, plain, rtol=1e-6)


def test_calibrated_limits_ignore_the_origin():
    plain, moved = (acceptance(shift=shift).quantile(0.5, 0.8, "calibrated", draws=199) for shift in (0, 1e9))
    assert_allclose(limits(moved) - 1e9, limits(plain))


@pytest.mark.parametrize("dispersion", [None, "pearson"])
@pytest.mark.parametrize("side", ["two-sided", "lower"])
@pytest.mark.parametrize("method", ["lr", "fieller"])
def test_an_unbounded_effective_dose_gives_the_highest_finite_level(method, side, dispersion):
    fit = qr.glm("y ~ x", {"x": [1, 2, 3, 4], "y": [2, 5, 4, 7]}, "binomial", trials=10, dispersion=dispersion)
    dose = partial(fit.effective_dose, method=method, side=side)
    highest = float(" ".join(dose(level=0.9999).notes).split("finite up to a level of ")[1].split("%")[0]) / 100
    assert np.isfinite(dose(level=highest).lower) and dose(level=highest + 0.001).lower == -np.inf


def test_walds_finite_limits_warn_of_a_slope_that_is_not_significant():
    curve, model = fit_xy(*DOSES.values(), trials=10), qr.glm("y ~ x", DOSES, "binomial", trials=10)
    for ask in (curve.quantile, model.effective_dose):
        assert "slope is not significant" in repr(ask(level=0.99999, method="wald"))
        assert "slope" not in repr(ask(level=0.95, method="wald"))


@pytest.mark.parametrize("responses", [0, 2])
def test_a_smoother_accounts_for_a_control_on_a_log_stimulus(responses):
    data = pd.DataFrame({"x": [0, 1, 2, 4, 8, 16, 32], "y": [responses, 1, 3, 6, 9, 9, 10]})
    whole, rest = (qr.pspline("y ~ x", rows, trials=10, log_stimulus=True) for rows in (data, data[1:]))
    assert_allclose(whole.crossings().estimate, rest.crossings().estimate)
    assert "1 row dropped for a stimulus of 0" in whole.notes[-1]
    assert ("had 2 responses" in whole.notes[-1]) == ("natural_response" in whole.notes[-1]) == bool(responses)


@each(FAMILIES | {"gee": partial(qr.gee, groups="g", correlation="independence")})
def test_an_awkward_gamma_fit_has_positive_means_or_refuses_them(model):
    fit = model("y ~ x", {"x": range(1, 7), "y": [1, 2, 2, 3, 70, 2], "g": list("aabbcc")}, family="gamma")
    assert (fit.predict() > 0).all()
    try:
        assert (fit.predict({"x": [50], "g": ["a"]}) > 0).all()
    except qr.Error as error:
        assert "no valid gamma mean" in str(error)


@each(FAMILIES | {"screen": qr.screen})
@pytest.mark.parametrize(("family", "value"), [("gamma", 0), ("poisson", -1)])
def test_a_response_out_of_range_names_its_row(model, family, value):
    with pytest.raises(qr.DataError, match=f"row 7, 'y' has {value}"):
        model("y ~ x", spoiled("y", value), family=family)


@each(YES_NO)
def test_a_negative_number_of_responses_names_its_row(model):
    with pytest.raises(qr.DataError, match="row 7, 'y' has -1"):
        model("y ~ x", spoiled("y", -1), trials=30)


@each(WEIGHTED | OTHERS)
def test_a_negative_weight_names_its_row(model):
    with pytest.raises(qr.DataError, match="row 7, 'weights' has -1"):
        model("y ~ x", spoiled("w", -1), weights="w")


@each(FAMILIES)
def test_separation_by_several_predictors_names_them(model):
    with pytest.raises(qr.NoEstimateError, match=r"separated by 'z', 'v'[:,]"):
        model("y ~ x + z + v", DATA.assign(y=1 * (DATA.z + DATA.v > 0)), family="binomial")


@each(FAMILIES | OTHERS)
def test_collinear_columns_are_named(model):
    fit = model("y ~ x + z + v + s", DATA.assign(s=DATA.z + DATA.v, y=[0, 0, 0, 1, 1, 0, 1, 1] * 3))
    assert any("'s'" in doubt and "collinear with 'z', 'v'" in doubt for doubt in fit.warnings)
    assert fit.coef.isna().tolist()[-4:] == [False, False, False, True]


def test_screening_names_collinear_columns():
    with pytest.raises(qr.Error, match=r"collinear: ('Intercept', )?'z', 'v', 's'"):
        _ = qr.screen("y ~ x + z + v + s", DATA.assign(s=DATA.z + DATA.v)).effects


@each(YES_NO | OTHERS | {"screen": qr.screen})
def test_the_summary_counts_rows_with_missing_cells(model):
    data = spoiled("x", np.nan, DATA.assign(y=[0, 0, 0, 1, 1, 0, 1, 1] * 3))
    assert "1 row dropped for missing cells: row 7" in " ".join(repr(model("y ~ x", data)).split())
