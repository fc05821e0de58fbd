"""Tests on one response curve."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qrwidgets.checks import choice, fraction, scalar
from qrwidgets.core.distributions import p_value
from qrwidgets.models.base.inference import METHOD_NAMES, HypothesisTest
from qrwidgets.models.binary import wald
from qrwidgets.models.quantal import calibrated, limits
from qrwidgets.models.quantal.calibrated import Bootstrap

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit

_RELATIONS = {"two-sided": "≠", "greater": ">", "less": "<"}


def point(
    fit: "QuantalFit", x: float, p: float, method: str, alternative: str, correction: bool, bootstrap: Bootstrap
) -> HypothesisTest:
    """Test that the curve passes through (x, p)."""
    at, p = limits.stimuli(fit, [scalar("x", x)]), fraction("p", p)
    relation = _RELATIONS[choice("alternative", alternative, _RELATIONS)]
    limits.require_method(fit, method, needs_slope=True)
    shots, u = fit._shots, fit._sample.standard(at[0])
    coef, cov, q = shots.full.coef[0], shots.full.cov[0], shots.link(p)

    if method == "wald":
        estimate, variance = wald.quantile(coef, cov, q)
        statistic = (estimate - u) ** 2 / variance
    elif method == "fieller":
        eta, variance = wald.predictor(coef, cov, u)
        statistic = (eta - q) ** 2 / variance
    else:
        statistic = (shots.through(np.array([u]), np.array([q])).deviance - shots.floor(correction and method == "lr"))[
            0
        ]

    name, notes = limits.quantile_name(p), limits.method_notes(fit, method, correction, bootstrap, "test")
    hypothesis = f"{name} = {x:.12g} against {name} {relation} {x:.12g}"
    found = _test(fit, method, hypothesis, statistic, notes, alternative, shots.side_of(u, p)[0])
    if method != "calibrated":
        return found
    # On a rising curve, a quantile above x is a probability below p.
    tail = {"two-sided": 0, "greater": -1, "less": 1}[alternative] * (-1 if fit.direction == "falling" else 1)
    return replace(found, p_value=calibrated.calibration(fit, bootstrap).p_value(u, q, tail))


def slope(fit: "QuantalFit", method: str, correction: bool) -> HypothesisTest:
    """Test that the stimulus has no effect."""
    limits.require_method(fit, choice("method", method, ("lr", "wald")))
    shots = fit._shots
    if method == "lr":
        statistic = shots.flat_deviance() - shots.floor(correction)[0]
    else:
        statistic = shots.full.coef[0, 1] ** 2 / shots.full.cov[0, 1, 1]
    return _test(fit, method, "slope = 0 against slope ≠ 0", statistic, limits.correction_note(fit, correction))


def _test(
    fit: "QuantalFit",
    method: str,
    hypothesis: str,
    statistic: float,
    notes: list[str],
    alternative: str = "two-sided",
    sign: float = 0.0,
) -> HypothesisTest:
    statistic, df = max(float(statistic), 0.0) / fit.heterogeneity, fit._heterogeneity_df
    chance = float(p_value(statistic, 1, alternative, sign, df))
    name = f"{METHOD_NAMES[method].capitalize()} test"
    return HypothesisTest(name, hypothesis, statistic, 1, chance, None if np.isinf(df) else df, notes=tuple(notes))
