import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import qrwidgets as qr

DRILL = "advance_rate ~ load * flow * speed * mud"
GRILLE = "defects ~ (A + B + C + D + E + F + G + H + J)**2"


def grille():
    return qr.datasets.load("grille_defects").rename(columns=lambda c: c[-1].upper() if "_" in c else c)


def solder():
    return qr.datasets.load("wave_solder").set_axis(["run", "replicate", *"ABCDEFG", "y"], axis=1)


def test_lenths_method_by_hand():
    design = qr.factorial(3)
    a, b, c = design.to_numpy().T
    y = 20 * a + 0.1 * b - 0.2 * c + 0.3 * a * b - 0.4 * a * c + 0.5 * b * c + 0.6 * a * b * c
    screening = qr.screen("y ~ A * B * C", design.assign(y=y))
    assert_allclose(screening.effects.se, 1.5 * 0.35)  # the median of the six that are not far out
    assert screening.margin() == pytest.approx(3.764, abs=1e-3)  # Student's t on 7 / 3 degrees of freedom
    assert screening.active == ("A",) and "Lenth's method" in repr(screening)
    assert screening.effects["quantile"].iloc[[0, -1]].round(4).tolist() == [1.8027, 0.0896]


def test_units_categories_and_row_order_make_no_difference():
    drill = qr.datasets.load("drill")
    own = drill.assign(speed=1e6 + 50 * drill.speed, mud=drill.mud.map({-1: "low", 1: "high"})).sample(
        frac=1, random_state=0
    )
    plain, found = (qr.screen(DRILL, data, "gamma", "stabilizing") for data in (drill, own))
    assert_allclose(found.effects, plain.effects, atol=1e-9)
    assert_allclose(found.refit().coef, plain.refit().coef)
    assert "speed from 999950 to 1000050; mud from low to high" in found.refit().notes[0]


@pytest.mark.parametrize("terms", ["A * C + G", "A * C * G"])  # the second has a coefficient for each setting
@pytest.mark.parametrize(("family", "link"), [("poisson", "log"), ("poisson", "sqrt"), ("normal", "identity")])
def test_effects_are_those_of_the_full_model(terms, family, link):
    data = solder()
    data.loc[5, "y"] = np.nan
    found, fit = qr.screen(f"y ~ {terms}", data, family, link), qr.glm(f"y ~ {terms}", data, family, link)
    assert_allclose(found.effects[["estimate", "se"]], fit.table.loc[found.effects.index, ["estimate", "se"]])
    assert "1 row dropped" in repr(found)


def test_adding_a_half_gives_the_empirical_logit():
    found = qr.screen("y ~ x", {"x": [0, 1], "y": [0, 7]}, "binomial", trials=10, add=0.5)
    assert found.effects.estimate.item() == pytest.approx((np.log(7.5 / 3.5) - np.log(0.5 / 10.5)) / 2)
    with pytest.raises(qr.NoEstimateError):
        found.refit(["x"])


def test_zero_counts_leave_no_effects_but_selection_works():
    screening = qr.screen(GRILLE, grille(), "poisson", dispersion="pearson")
    with pytest.raises(qr.NoEstimateError, match="no finite estimate"):
        _ = screening.effects
    assert "add=0.5" in repr(screening)
    selection = screening.forward()
    assert selection.terms == ("F", "D", "B:G") and "B:G = C:J = E:H" in repr(selection)


def test_selection_stops_at_a_term_without_an_estimate():
    selection = qr.screen(GRILLE, grille(), "poisson", "sqrt").forward()
    assert selection.terms == ("F", "D") and "Stopped early: B:G" in repr(selection)


def test_more_terms_than_runs():
    design = qr.design_problem("A + B + C + D + E + F + G", 7).search(12).runs
    design["y"] = 5 * design.A + design.B * design.C + np.random.default_rng(1).normal(0, 0.1, 12)
    screening = qr.screen("y ~ (A + B + C + D + E + F + G)**2", design)
    assert "partly aliased" in repr(screening) and screening.forward(0.001).terms == ("A", "B:C")


def test_each_step_is_the_best_and_its_test_is_statsmodels():
    data = solder()
    candidates = [*"ABCDEFG", "A:C", "B:D"]
    selection, chosen = qr.screen(f"y ~ {' + '.join(candidates)}", data).forward(0.1), ["1"]
    for term, step in selection.steps.iloc[1:].iterrows():
        fits = {c: smf.ols(f"y ~ {' + '.join([*chosen, c])}", data).fit() for c in candidates if c not in chosen}
        assert term == min(fits, key=lambda c: fits[c].ssr)
        test = sm.stats.anova_lm(smf.ols(f"y ~ {' + '.join(chosen)}", data).fit(), fits[term]).iloc[1]
        assert_allclose(step, test[["ssr", "F", "Pr(>F)"]])
        chosen.append(term)
    assert len(chosen) > 4


def test_hierarchy_keeps_an_interaction_out_until_its_factors_are_in():
    screening = qr.screen("y ~ A * C + B * D", solder(), "poisson", dispersion="pearson")
    assert "B:D" in screening.forward().terms and "B:D" not in screening.forward(hierarchy=True).terms


def test_an_exact_fit_ends_the_selection():
    design = qr.factorial(3)
    screening = qr.screen("y ~ A * B * C", design.assign(y=1 + 0.3 * design.A))
    assert screening.forward().terms == ("A",) and "no noise" in repr(screening)


def test_a_refit_takes_aliases_and_odd_names():
    data = grille().rename(columns={"J": '__import__("os")', "defects": "bad (n)"})
    screening = qr.screen('`bad (n)` ~ (B + C + G + `__import__("os")`)**2', data, "poisson", add=0.5)
    assert screening.refit(['__import__("os"):C']).deviance == pytest.approx(screening.refit(["B:G"]).deviance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: qr.screen("y ~ A + I(B**2)", d), "product of factors"),
        (lambda d: qr.screen("y ~ A - 1", d), "intercept"),
        (lambda d: qr.screen("y ~ A + B", d.assign(B=1)), "'B' does not vary"),
        (lambda d: qr.screen("y ~ A + B", d.assign(B=d.replicate.map({1: "a", 2: "b", 3: "c"}))), "two categories"),
        (lambda d: qr.screen("y ~ A", d, add=0.5), "counts alone"),
        (lambda d: qr.screen("y ~ A", d, "binomial"), "trials"),
        (lambda d: qr.screen("y ~ A", d).refit(["B"]), "'B' is not among"),
        (lambda d: qr.screen("y ~ A", d).forward(5), "alpha"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(qr.Error, match=message):
        call(solder())


@pytest.mark.parametrize("levels", [("L", "H"), ("\N{MINUS SIGN}", "+"), ("min", "max"), (" Low", "High"), ("a", "b")])
def test_the_low_level_is_coded_low(levels):
    design = qr.factorial(3)
    data = design.assign(y=3 * design.A + np.cos(design.index), A=design.A.map(dict(zip((-1, 1), levels, strict=True))))
    assert qr.screen("y ~ A + B + C", data).effects.estimate["A"] == pytest.approx(3, abs=0.2)
