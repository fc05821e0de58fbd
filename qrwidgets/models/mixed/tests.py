"""Tests of a mixed model against a smaller one."""

from typing import TYPE_CHECKING

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import p_value
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.mixed.linear import LinearProblem

if TYPE_CHECKING:
    from qrwidgets.models.mixed.result import MixedFit


def nested(full: "MixedFit", reduced: "MixedFit | None") -> HypothesisTest:
    """Choose the test that is valid for what the smaller model leaves out."""
    if reduced is None:
        X = full._rows.X
        return _wald(
            full, nesting.constraints(full._problem.X, X[:, (X == 1).all(axis=0)]), "no fixed term has an effect"
        )
    _require_alike(full, reduced)
    nesting.require_inside(full._problem.X, reduced._problem.X, full.formula, reduced.formula)
    hypothesis, constraints = nesting.hypothesis(reduced), nesting.constraints(full._problem.X, reduced._problem.X)
    on_boundary = _dropped_variances(full, reduced)
    fewer = len(full._estimate.parameters) - len(reduced._estimate.parameters)
    if full.correlation != reduced.correlation:
        hypothesis += f", with {reduced.correlation} errors".replace("independence", "independent")
    df = nesting.require_tested(fewer + len(constraints), "parameter")
    comparable = full.method in ("ml", "laplace", "quadrature")
    if len(constraints) and not comparable:
        if fewer:
            raise ArgumentError(
                "Restricted and pseudo-likelihoods cannot compare models with different fixed terms. Test the fixed "
                "and the random terms one at a time."
            )
        return _wald(full, constraints, hypothesis)

    smaller, details = reduced.deviance, {}
    if full.method == "pseudo":  # each fit has a working response of its own, so both must use the larger one's
        own = full._estimate.linear
        refit = LinearProblem(own.X, own.y, own.w, reduced._estimate.linear.covariance, own.restricted)
        smaller = details["reduced_deviance"] = refit.solve().point.criterion + full._constant
    statistic = smaller - full.deviance
    if statistic < -1e-4:
        raise NoEstimateError(
            "The smaller model fits better, so the larger one is at a local optimum. Use the smaller."
        )
    statistic = statistic if statistic > 1e-9 else 0.0
    chance, notes = float(p_value(statistic, df)), []
    if on_boundary:
        chance = (chance + (float(p_value(statistic, df - 1)) if df > 1 else float(statistic == 0))) / 2
        notes = [
            f"A variance of 0 is on the boundary, so the p-value is the average of those on {df - 1} and {df} degrees "
            "of freedom." + " With several variances tested at once, it errs on the large side." * (on_boundary > 1)
        ]
    name = {"reml": "REML likelihood-ratio test", "pseudo": "Pseudo-likelihood-ratio test"}.get(full.method)
    return HypothesisTest(name or "Likelihood-ratio test", hypothesis, statistic, df, chance, None, details, (*notes,))


def _wald(fit: "MixedFit", L: Array, hypothesis: str) -> HypothesisTest:
    q = nesting.require_tested(len(L))
    uncertainty, distance = fit._uncertainty, L @ fit._estimate.coef
    statistic = float(distance @ np.linalg.solve(L @ uncertainty.cov @ L.T, distance))
    if uncertainty.method is None:
        return chi_square_or_f_test("Wald test", hypothesis, statistic, q)
    df, scale = uncertainty.joint(L)
    if np.isnan(df):
        raise NoEstimateError('The groups are too few for Kenward and Roger\'s F test. Use df="satterthwaite".')
    name = "Satterthwaite" if uncertainty.method == "satterthwaite" else "Kenward-Roger"
    return chi_square_or_f_test(f"{name} F test", hypothesis, scale * statistic, q, df)


def _require_alike(full: "MixedFit", reduced: "MixedFit") -> None:
    if not isinstance(reduced, type(full)):
        raise ArgumentError("reduced must be a result of qr.lmm or qr.glmm. Its formula need have no random term.")
    exact = not reduced._terms and {full.method, reduced.method} == {"quadrature", "laplace"}
    settings = [
        (fit.family, fit.link, exact or fit.method, fit._estimate.linear.restricted, fit._theta_estimated or fit.theta)
        for fit in (full, reduced)
    ]
    if settings[0] != settings[1]:
        raise ArgumentError("Nested models must have the same family, link, theta and method.")
    a, b = full._problem, reduced._problem
    nesting.require_same("responses, weights and offset", (a.y, b.y), (a.w, b.w), (a.offset, b.offset))


def _dropped_variances(full: "MixedFit", reduced: "MixedFit") -> int:
    """Count the variances that the smaller model sets to 0, after checking that its covariance is nested."""
    large, small = full._estimate.linear.covariance, reduced._estimate.linear.covariance
    inside = all(
        any(_within(term.Z, term.codes, other.Z, other.codes) for other in large.terms) for term in small.terms
    )
    a, b = large.repeats, small.repeats
    if b is not None:
        inside = inside and a is not None and a.kind in (b.kind, "unstructured") and _same_groups(a.groups, b.groups)
    if large.errors.fixed:
        inside = inside and small.errors.fixed and full.dispersion == reduced.dispersion
    if not inside:
        raise ArgumentError(
            f"The covariance of {reduced.formula!r} is not nested in that of {full.formula!r}. Call this on the "
            "larger model, or compare their criteria()."
        )
    one_sided = a is not None and b is None and not a.least
    return large.Z.shape[1] - small.Z.shape[1] + one_sided


def _same_groups(a: Array, b: Array) -> bool:
    return len(np.unique(a * (b.max() + 1) + b)) == a.max() + 1 == b.max() + 1


def _within(Z: Array, codes: Array, other_Z: Array, other_codes: Array) -> bool:
    shared = all(any(np.array_equal(column, other) for other in other_Z.T) for column in Z.T)
    return shared and _same_groups(codes, other_codes)
