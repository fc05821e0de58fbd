"""The design problem that follows on from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.design.weights import link_argument
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.fit import Fit, estimate_of
from qrwidgets.models.formula.notation import mentioned, quoted, sides
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.models.linear.result import LinearFit
from qrwidgets.models.nonlinear.function import Function
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.models.quantal.result import QuantalFit


def arguments_of(fit: Any, factors: Any) -> dict[str, Any]:
    """Give the arguments of `design_problem` that a fit implies."""
    if isinstance(fit, QuantalFit):
        return _of_curve(fit, factors)
    if not isinstance(fit, GLMFit | LinearFit | NonlinearFit):
        raise ArgumentError(f"Designs follow a result of lm, glm, nls or quantal, not a {type(fit).__name__}.")
    if isinstance(fit, NonlinearFit) and isinstance(fit._problem.mean, Function):
        raise ArgumentError("Designs need the curve as a formula, not as a function. Refit it with one.")
    formula, frame = sides(fit.formula)[1], fit.data
    if factors is None:
        if not isinstance(fit, NonlinearFit):  # the terms, with any "." spelt out
            pieces = [
                factor
                for term in (estimate_of(fit).rows if isinstance(fit, Fit) else fit._rows).spec.formula
                for factor in term.factors
            ]
            used = {name for piece in pieces for name in (piece.expr, *mentioned(piece.expr))}
            listed = {name for piece in pieces if piece.expr.startswith("C(") for name in mentioned(piece.expr)}
        else:
            used, listed = mentioned(formula) - set(fit.coef.index), set()
        factors = {name: _span(frame[name], name in listed) for name in frame if name in used}
    known = {"model": formula, "factors": factors}
    if isinstance(fit, GLMFit):
        if fit._problem.offset.any():
            raise ArgumentError("The fit has an offset, which new runs lack. Give the formula, with guess=fit.coef.")
        known |= {"family": fit.family, "link": link_argument(fit._problem.link), "theta": fit.theta}
    return known if isinstance(fit, LinearFit) else known | _belief(fit.coef, fit.cov)


def _of_curve(fit: QuantalFit, factors: Any) -> dict[str, Any]:
    if fit.overlap != "interval":
        raise NoEstimateError("The curve has no estimate to plan from. Give a formula, with your own guess and spread.")
    if len(fit.coef) != 2 or getattr(fit, "natural_response", None):
        raise ArgumentError("Designs for a curve with a natural response are not supported.")
    name, x = fit._sample.stimulus, fit._sample.x
    term = f"log({quoted(name)})" if fit.log_stimulus else quoted(name)
    factors = {name: _span(pd.Series(x[x > 0] if fit.log_stimulus else x), False)} if factors is None else factors
    belief = _belief(fit.coef.set_axis(["Intercept", term if fit.log_stimulus else name]), fit.cov)
    return {"model": term, "factors": factors, "family": "binomial", "link": fit.link} | belief


def _span(cells: pd.Series, listed: bool) -> Any:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.cat.categories.tolist()
    levels = sorted(set(cells.tolist()))
    return levels if listed or cells.dtype.kind in "Ob" else (levels[0], levels[-1])


def _belief(coef: pd.Series, cov: pd.DataFrame) -> dict[str, Any]:
    se = np.sqrt(np.diag(cov))
    if not (se > 0).all():  # an exact fit says nothing of its own error
        return {"guess": coef}
    correlation = pd.DataFrame(cov.to_numpy() / np.outer(se, se), index=coef.index, columns=coef.index)
    return {"guess": coef, "spread": pd.Series(se, index=coef.index), "correlation": correlation}
