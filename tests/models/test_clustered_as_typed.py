"""Mixed, GEE and Bayesian models as an R user types them. from_r/clustered.R made the values of lme4 and geepack."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from helpers import assert_reruns, rebuilt

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
FOLDER = Path(__file__).parent / "from_r"
R = json.loads((FOLDER / "clustered.json").read_text())
DATA = pd.read_csv(FOLDER / "visits.csv").assign(
    late=lambda data: np.where(data.visit > 3, "yes", "no"),
    result=lambda data: np.where(data.yes == 1, "yes", "no"),
    share=lambda data: data.hits / data.n,
    misses=lambda data: data.n - data.hits,
    exposure=lambda data: np.log(data.n),
    change=lambda data: data.y - data.x,
)
GAPPED = DATA[(DATA.arm != "c") | (DATA.late == "no")].assign(
    both=lambda data: (data.arm == "b") & (data.late == "yes")
)
LOST = "arm[T.c]:late[T.yes]"
MODELS = {
    "lmm": lambda fixed, data, **options: qr.lmm(f"{fixed} + (1 | patient)", data, **options),
    "glmm": lambda fixed, data, **options: qr.glmm(f"{fixed} + (1 | patient)", data, **options),
    "gee": lambda fixed, data, **options: qr.gee(fixed, data, "patient", **{"family": "poisson"} | options),
    "bayes": lambda fixed, data, **options: qr.bayes_glmm(
        f"{fixed} + (1 | patient)", data, **{"family": "poisson", "chains": 2, "draws": 8, "warmup": 0} | options
    ),
}


@pytest.mark.parametrize("formula", R["typed"])
def test_mixed_models_are_those_of_lme4(formula):
    data, theirs = GAPPED if "late" in formula else DATA, R["typed"][formula]
    if formula.startswith("y "):
        fit = qr.lmm(formula, data, "REML")
    else:
        weights = "n" if formula.startswith("share") else None
        fit = qr.glmm(formula, data, "poisson" if "count" in formula else "binomial", method="Laplace", weights=weights)
    assert_allclose(fit.coef, np.array(theirs["coef"], dtype=float), rtol=1e-5)
    assert_allclose(fit.se.dropna(), theirs["se"], rtol=1e-4)
    assert fit.deviance == pytest.approx(theirs["deviance"], abs=1e-6)
    fitted = pd.Series(theirs["fitted"], dtype=float).dropna()
    assert_allclose(fit.predict(data)[fitted.index], fitted, rtol=1e-5)
    assert_allclose(fit.predict(), fit.predict(data))
    if formula.startswith(("y ~ visit", "share", "result")):  # the other kinds are rerun below
        assert_reruns(fit)


@pytest.mark.parametrize("formula", R["geeglm"])
def test_gee_is_that_of_geepack(formula):
    theirs = R["geeglm"][formula]
    fit = qr.gee(formula, DATA, "patient", family=theirs["family"], correlation="ind", covariance="san.se")
    assert_allclose(np.r_[fit.coef, fit.se], theirs["coef"] + theirs["se"], rtol=1e-7)
    assert_reruns(fit)


@pytest.mark.parametrize("model", ["glmm", "gee", "bayes"])
def test_each_way_to_write_a_response_or_an_offset_gives_one_fit(model):
    fit = MODELS[model]
    counted = fit("hits ~ x", DATA, family="binomial", trials="n")
    exposed = fit("count ~ x", DATA, offset="exposure")
    pairs = [
        (fit("cbind(hits, misses) ~ x", DATA, family="binomial"), counted),
        (fit("share ~ x", DATA, family="binomial", trials="n"), counted),
        (fit("result ~ x", DATA, family="binomial"), fit("yes ~ x", DATA, family="binomial")),
        (fit("count ~ x + offset(log(n))", DATA), exposed),
        (fit("count ~ x", DATA, offset="log(n)"), exposed),
        (fit("y - x ~ visit", DATA, family="gaussian"), fit("change ~ visit", DATA, family="normal")),
    ]
    new = DATA[:3].assign(n=50, exposure=np.log(50))
    for typed, plain in pairs:
        assert_allclose(typed.coef, plain.coef, rtol=1e-6)
        assert_allclose(typed.mean_interval(new), plain.mean_interval(new), rtol=1e-5)
        assert_allclose(typed.residuals(), plain.residuals(), atol=1e-5)
    assert any("'yes'" in note for note in pairs[2][0].notes)
    assert_reruns(pairs[0][0])
    assert_reruns(pairs[4][0])


def test_the_offset_of_a_linear_model_is_in_all_that_it_gives():
    typed, plain = MODELS["lmm"]("y ~ visit + offset(x)", DATA), MODELS["lmm"]("change ~ visit", DATA)
    assert_allclose(typed.predict(DATA) - DATA.x, plain.predict())
    assert_allclose(typed.simulate()[0] - DATA.x, plain.simulate()[0], atol=1e-7)
    for kind in ("response", "studentized"):
        assert_allclose(typed.residuals(kind), plain.residuals(kind), atol=1e-7)
    assert_allclose(*(fit.variance_interval(parameters="residual") for fit in (typed, plain)), rtol=1e-6)
    with pytest.raises(qr.ArgumentError, match="offset"):
        qr.explore(typed)
    with pytest.raises(qr.DataError, match="fit every row exactly"):
        MODELS["lmm"]("y ~ visit + offset(y)", DATA)


def test_an_exceedance_takes_the_trials_of_cbind():
    typed = MODELS["bayes"]("cbind(hits, misses) ~ x", DATA, family="binomial")
    plain = MODELS["bayes"]("hits ~ x", DATA, family="binomial", trials="n")
    assert_allclose(typed.exceedance(2), plain.exceedance(2))
    assert_allclose(typed.exceedance(2, DATA[:2], trials=5), plain.exceedance(2, DATA[:2], trials=5))


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_cell_gives_the_fit_without_its_column(model):
    fit, without = MODELS[model]("count ~ arm * late", GAPPED), MODELS[model]("count ~ arm + late + both", GAPPED)
    assert any(LOST in warning for warning in fit.warnings) and LOST in repr(fit)
    for member in (lambda f: f.table, lambda f: f.confint(), lambda f: f.se, lambda f: f.cov.iloc[:, :5]):
        assert np.isnan(member(fit).loc[LOST]).all()
        assert_allclose(member(fit).drop(LOST), member(without), rtol=1e-6, atol=1e-9)
    assert_allclose(fit.residuals(), without.residuals(), atol=1e-7)

    cells = pd.DataFrame({"arm": ["b", "c"], "late": "yes", "patient": 1, "both": [True, False]})
    for method in ("predict", "mean_interval"):
        for options in [{}] if model == "gee" else [{"mean": "conditional"}, {"mean": "marginal"}]:
            with pytest.warns(UserWarning, match="prediction is nan in 1 row"):
                table = getattr(fit, method)(cells, **options)
            assert_allclose(table.loc[0], getattr(without, method)(cells, **options).loc[0], rtol=1e-6)
            assert np.isnan(table.loc[1]).all()
    if model != "bayes":
        smaller = MODELS[model]("count ~ arm + late", GAPPED)
        test = fit.test_against(smaller)
        assert test.df == 1 and test.p_value == pytest.approx(without.test_against(smaller).p_value)
    assert_reruns(fit)


def test_what_only_one_model_has_also_works_with_an_empty_cell():
    gee = qr.gee("yes ~ arm * late", GAPPED, "patient", family="binomial")
    assert gee.odds_ratios().loc[LOST].isna().all() and gee.standard_errors.loc[LOST].isna().all()
    assert_allclose(gee.trace.iloc[-1][:5], gee.coef.dropna())
    assert gee.df_residual == len(GAPPED) - 5
    explorer = qr.explore(gee)
    assert LOST not in repr(explorer.controls["term"].options) and rebuilt(explorer).result.call == gee.call
    bayes = MODELS["bayes"]("count ~ arm * late", GAPPED)
    with pytest.warns(UserWarning, match="prediction is nan"):
        assert bayes.exceedance(2, {"arm": ["c"], "late": ["yes"]}, mean="marginal").isna().all(axis=None)
    with pytest.raises(qr.ArgumentError, match="cannot estimate"):
        qr.explore(bayes, at={"arm": ["c"], "late": ["yes"]})


def test_a_term_that_is_twice_another_is_aliased():
    fit = MODELS["lmm"]("y ~ visit + I(2 * visit)", DATA)
    assert_allclose(fit.coef, [*MODELS["lmm"]("y ~ visit", DATA).coef, np.nan])
    assert fit.aic == pytest.approx(MODELS["lmm"]("y ~ visit", DATA).aic)


def test_the_names_of_options_may_be_those_of_r():
    ours = MODELS["lmm"]("y ~ arm", DATA, df="kenward_roger")
    assert MODELS["lmm"]("y ~ arm", DATA, method="REML", df="Kenward-Roger").table.equals(ours.table)
    assert MODELS["lmm"]("y ~ arm", DATA, method="ML", df="Satterthwaite").method == "ml"
    for theirs, name in {"exch": "exchangeable", "corAR1": "ar1", "AR1": "ar1", "corSymm": "unstructured"}.items():
        assert MODELS["gee"]("count ~ x", DATA, time="visit", correlation=theirs).correlation == name
    assert MODELS["gee"]("count ~ x", DATA).with_covariance("naive").covariance == "model"
    assert MODELS["glmm"]("y ~ x", DATA, family="Gamma", link="log").family == "gamma"
    with pytest.raises(qr.ArgumentError, match='REML=FALSE, write method="ml"'):
        qr.lmm("y ~ (1 | patient)", DATA, False)
    with pytest.raises(qr.ArgumentError, match="varIdent"):
        MODELS["lmm"]("y ~ x", DATA, correlation="corSymm", time="visit")


def test_quasi_families_estimate_the_dispersion_or_are_refused():
    quasi = MODELS["glmm"]("count ~ x", DATA, family="quasipoisson", method="pseudo")
    assert quasi.table.equals(MODELS["glmm"]("count ~ x", DATA, method="pseudo", dispersion="estimate").table)
    assert MODELS["gee"]("count ~ x", DATA, family="quasipoisson").table.equals(MODELS["gee"]("count ~ x", DATA).table)
    for model in ("glmm", "bayes"):
        with pytest.raises(qr.ArgumentError, match=r"'quasipoisson' has no likelihood.*intercept for each row"):
            MODELS[model]("count ~ x", DATA, family="quasipoisson")


def test_quasibinomial_takes_any_proportion():
    data = DATA.assign(area=0.05 + 0.9 * DATA.share)
    fit = MODELS["gee"]("area ~ x", data, family="quasibinomial", correlation="independence")
    assert_allclose(fit.coef, qr.glm("area ~ x", data, "quasibinomial").coef)
    mixed = MODELS["glmm"]("area ~ x", data, family="quasibinomial", method="pseudo")
    working = data.assign(z=mixed.predict(scale="link") + mixed.residuals("working"), w=lambda _: mixed.predict())
    assert_allclose(mixed.coef, MODELS["lmm"]("z ~ x", working, weights=working.w * (1 - working.w)).coef, rtol=1e-6)


def test_a_negative_binomial_is_tested_against_a_poisson_on_the_boundary():
    poisson, full = (MODELS["glmm"]("count ~ x", DATA, family=family) for family in ("poisson", "negative.binomial"))
    test = full.test_against(poisson)
    assert test.statistic == pytest.approx(poisson.deviance - full.deviance) and test.statistic > 1 == test.df
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert "Poisson" in test.hypothesis and "infinite theta" in test.notes[0]
    both = full.test_against(MODELS["glmm"]("count ~ 1", DATA))
    assert both.p_value == pytest.approx(stats.chi2.sf(both.statistic, [1, 2]).mean())
    with pytest.raises(qr.ArgumentError, match="Call test_against on the negative binomial"):
        poisson.test_against(full)
    with pytest.raises(qr.ArgumentError, match="same family"):
        MODELS["glmm"]("count ~ x", DATA, family="negative_binomial", theta=3).test_against(poisson)

    even = DATA.assign(count=DATA.patient % 5 + DATA.visit % 2)
    poisson, full = (MODELS["glmm"]("count ~ 1", even, family=family) for family in ("poisson", "negative_binomial"))
    assert full.theta == np.inf and full.test_against(poisson).p_value == 1
