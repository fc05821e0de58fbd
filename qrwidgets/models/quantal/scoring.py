"""The iteration that finds a response curve, step by step."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, finite, whole
from qrwidgets.core import engine
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.families import BINOMIAL
from qrwidgets.errors import ArgumentError
from qrwidgets.models.quantal import limits

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit


def steps(fit: "QuantalFit", start: Values, method: str, kind: str, max_iterations: int) -> pd.DataFrame:
    """Run the engine from a start, and tabulate its trace."""
    start = finite("start", start)
    if start.shape != (2,):
        raise ArgumentError(f"start must be two numbers, an intercept and a slope; got {start.tolist()}.")
    solution = engine.fit(
        _matrix(fit, kind), fit._shots.y, BINOMIAL, fit._shots.link,
        w=fit._shots.w, start=start, newton=choice("method", method, ("fisher", "newton")) == "newton",
        tolerance=1e-7, max_iterations=whole("max_iterations", max_iterations), trace=True,
    )  # fmt: skip
    rows = [(*i.coef[0], i.deviance[0] + fit._within_levels, i.halvings[0]) for i in solution.trace]
    table = pd.DataFrame(rows, columns=["intercept", "slope", "deviance", "halvings"])
    table["converged"] = (table.index == len(table) - 1) & bool(solution.converged[0]) & (fit.overlap == "interval")
    return table.rename_axis("step")


def surface(fit: "QuantalFit", intercept: Array, slope: Array) -> Array:
    """Give the deviance on a grid of standardised parameters, shape (len(slope), len(intercept))."""
    u = _matrix(fit, "standardized")[:, 1]
    return np.array([fit._shots.deviance(intercept[:, None] + b * u) for b in slope]) + fit._within_levels


def _matrix(fit: "QuantalFit", kind: str) -> Array:
    limits.require_plain(fit, "The scoring trace")
    sample = fit._sample
    origin, unit = (0.0, 1.0) if choice("kind", kind, ("linear", "standardized")) == "linear" else sample.moments
    t = sample.transform(sample.levels[0])
    return np.c_[np.ones(len(t)), (t - origin) / unit]
