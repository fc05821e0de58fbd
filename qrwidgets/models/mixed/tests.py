"""Tests of a mixed model against a smaller one."""

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import boundary_p_value, p_value
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.formula import RandomTerm
from qrwidgets.models.mixed.linear import LinearProblem

_NAMES = {"reml": "REML likelihood-ratio test", "pseudo": "Pseudo-likelihood-ratio test"}

# Differences between two deviances.
_SAME_FIT = 1e-9  # rounding. The statistic must then be exactly 0, where its distribution has a point mass
_WORSE_FIT = -1e-4  # far more than the iterations leave, so the larger model has missed its best optimum


def nested(full: Estimate, reduced: Estimate | None) -> HypothesisTest:
    """Choose the test that is valid for what the smaller model leaves out."""
    if reduced is None:
        intercept = full.rows.X[:, (full.rows.X == 1).all(axis=0)]
        return wald(full, nesting.constraints(full.problem.X, intercept), "no fixed term has an effect")
    _require_alike(full, reduced)
    nesting.require_inside(full.problem.X, reduced.problem.X, full.formula, reduced.formula)
    _require_nested_covariance(full, reduced)

    hypothesis = nesting.hypothesis(reduced)
    if full.correlation != reduced.correlation:
        hypothesis += f", with {reduced.correlation} errors".replace("independence", "independent")
    if _drops_theta(full, reduced):
        hypothesis += ", with Poisson counts"
    constraints = nesting.constraints(full.problem.X, reduced.problem.X)
    dropped_parameters = len(full.parameters) - len(reduced.parameters) + _drops_theta(full, reduced)
    df = nesting.require_tested(dropped_parameters + len(constraints), "parameter")
    if not len(constraints) or full.method in ("ml", "laplace", "quadrature"):
        return _likelihood_ratio(full, reduced, df, hypothesis)
    if dropped_parameters:
        raise ArgumentError(
            "Restricted and pseudo-likelihoods cannot compare models with different fixed terms. Test the fixed "
            "and the random terms one at a time."
        )
    return wald(full, constraints, hypothesis)


def _likelihood_ratio(full: Estimate, reduced: Estimate, df: int, hypothesis: str) -> HypothesisTest:
    """Refer the fall in the deviance to chi-square; or, on a boundary, to an even mixture on df - 1 and df."""
    reduced_deviance, details = reduced.deviance, {}
    if full.method == "pseudo":  # each fit has a working response of its own, so both must use the larger one's
        working = full.linear
        refit = LinearProblem(working.X, working.y, working.w, reduced.covariance, working.restricted)
        reduced_deviance = refit.solve().gls.criterion + full.reml_constant
        details["reduced_deviance"] = reduced_deviance
    statistic = reduced_deviance - full.deviance
    if statistic < _WORSE_FIT:
        raise NoEstimateError(
            "The smaller model fits better, so the larger one is at a local optimum. Use the smaller."
        )
    if statistic <= _SAME_FIT:
        statistic = 0.0

    tail, notes = float(p_value(statistic, df)), []
    if on_boundary := _parameters_on_boundary(full, reduced):
        tail = boundary_p_value(statistic, df)
        what = "An infinite theta" if _drops_theta(full, reduced) else "A variance of 0"
        note = (
            f"{what} is on the boundary, so the p-value is the average of those on {df - 1} and {df} degrees of "
            "freedom."
        )
        if on_boundary > 1:
            note += " With several variances tested at once, it errs on the large side."
        notes.append(note)
    name = _NAMES.get(full.method, "Likelihood-ratio test")
    return HypothesisTest(name, hypothesis, statistic, df, tail, None, details, tuple(notes))


def wald(estimate: Estimate, L: Array, hypothesis: str) -> HypothesisTest:
    """Test ``L b = 0`` by ``(L b)' (L Cov(b) L')⁻¹ (L b)``."""
    q = nesting.require_tested(len(L))
    uncertainty, distance = estimate.uncertainty, L @ estimate.standard_coef
    statistic = float(distance @ np.linalg.solve(L @ uncertainty.cov @ L.T, distance))
    if uncertainty.method is None:
        return chi_square_or_f_test("Wald test", hypothesis, statistic, q)
    df, scale = uncertainty.of_f_test(L)
    if np.isnan(df):
        raise NoEstimateError('The groups are too few for Kenward and Roger\'s F test. Use df="satterthwaite".')
    name = "Satterthwaite" if uncertainty.method == "satterthwaite" else "Kenward-Roger"
    return chi_square_or_f_test(f"{name} F test", hypothesis, scale * statistic, q, df)


def _require_alike(full: Estimate, reduced: Estimate) -> None:
    a, b = full.problem, reduced.problem
    if a.family.name == "poisson" and reduced.theta_estimated:
        raise ArgumentError("The Poisson model is the smaller one. Call test_against on the negative binomial fit.")
    same_theta = full.theta_estimated == reduced.theta_estimated and (
        full.theta_estimated or full.theta == reduced.theta
    )
    same_family = (a.family.name == b.family.name and same_theta) or _drops_theta(full, reduced)
    # Without random terms there is no integral, and Laplace's method and quadrature give the same likelihood.
    both_exact = not reduced.terms and {full.method, reduced.method} == {"quadrature", "laplace"}
    same_method = (both_exact or full.method == reduced.method) and full.linear.restricted == reduced.linear.restricted
    if not (same_family and a.link.name == b.link.name and same_method):
        raise ArgumentError("Nested models must have the same family, link, theta and method.")
    nesting.require_same("responses, weights and offset", (a.y, b.y), (a.w, b.w), (a.offset, b.offset))


def _require_nested_covariance(full: Estimate, reduced: Estimate) -> None:
    inside = all(any(_term_within(term, other) for other in full.terms) for term in reduced.terms)
    large, small = full.covariance.repeats, reduced.covariance.repeats
    if small is not None:
        inside = inside and large is not None and _same_groups(large.groups, small.groups)
        inside = inside and full.correlation in (reduced.correlation, "unstructured")
    if full.covariance.errors.fixed:
        inside = inside and reduced.covariance.errors.fixed and full.dispersion == reduced.dispersion
    if not inside:
        raise ArgumentError(
            f"The covariance of {reduced.formula!r} is not nested in that of {full.formula!r}. Call this on the "
            "larger model, or compare their criteria()."
        )


def _parameters_on_boundary(full: Estimate, reduced: Estimate) -> int:
    """Count what the smaller model sets to a lower bound of 0: variances, 1 / theta, a rho that cannot be negative."""
    count = full.covariance.Z.shape[1] - reduced.covariance.Z.shape[1] + _drops_theta(full, reduced)
    repeats = full.covariance.repeats
    if repeats is not None and repeats.lowest_rho == 0 and reduced.covariance.repeats is None:
        count += 1
    return count


def _drops_theta(full: Estimate, reduced: Estimate) -> bool:
    """Say whether a negative binomial with a free theta is tested against its limit, the Poisson distribution."""
    return full.theta_estimated and reduced.problem.family.name == "poisson"


def _same_groups(a: Array, b: Array) -> bool:
    """Say whether two numberings from 0 split the rows alike: there are then no more pairs (a, b) than groups."""
    pairs = np.unique(a * (b.max() + 1) + b)
    return bool(len(pairs) == a.max() + 1 == b.max() + 1)


def _term_within(term: RandomTerm, other: RandomTerm) -> bool:
    shared = all(any(np.array_equal(column, candidate) for candidate in other.Z.T) for column in term.Z.T)
    return shared and _same_groups(term.codes, other.codes)
