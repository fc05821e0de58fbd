"""How a mixed model shows."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.models.mixed.covariance import entries

if TYPE_CHECKING:
    from qrwidgets.models.mixed.result import MixedFit

_METHODS = {"reml": "REML", "ml": "maximum likelihood", "laplace": "Laplace", "quadrature": "adaptive quadrature"}


def summarize(fit: "MixedFit") -> Summary:
    """Give the coefficients, the variances, and how they were fitted."""
    restricted = "restricted " * fit._estimate.linear.restricted
    pseudo = f"{restricted}pseudo-likelihood{'' if fit._conditional else ', marginal expansion'}"
    facts: dict[str, Any] = {"rows": fit.n} | {f"levels of {t.group}": len(t.levels) for t in fit._terms}
    facts[f"-2 log {restricted}{'pseudo-' * (fit.method == 'pseudo')}likelihood"] = fit.deviance
    if fit.correlation != "independence":
        facts["errors"] = fit.correlation
    if fit._estimate.linear.covariance.errors.fixed and fit.method == "pseudo":
        facts["dispersion"] = f"{number(fit.dispersion)} (fixed)"
    if fit.theta is not None:
        facts["theta"] = f"{number(fit.theta)} ({'ml' if fit._theta_estimated else 'fixed'})"
    if fit._uncertainty.method is not None:
        facts["degrees of freedom"] = fit._uncertainty.method.replace("_", "-").title()
    model = "" if fit.method in ("reml", "ml") else f"{fit.family} family, {fit.link} link, "
    title = marked(f"{fit.formula}: {model}{_METHODS.get(fit.method, pseudo)}", columns.provenance(fit._rows.frame))
    table = fit.table
    table["p_value"] = [number(p, 3) for p in table["p_value"]]
    variances = _variance_table(fit)
    return Summary(title, [table, *([variances] if len(variances) else []), facts], fit.notes)


def _variance_table(fit: "MixedFit") -> pd.DataFrame:
    """Give `variances` with each standard deviation or correlation."""
    table, covariance = fit.variances, fit._estimate.linear.covariance
    sizes = [*covariance.layout.widths, getattr(covariance.errors, "k", int(not covariance.errors.fixed))]
    values = table["estimate"].to_numpy()
    shown: list[str] = []
    for k in sizes:
        part = values[len(shown) :]
        sd = np.sqrt(part[:k])
        for value, at in zip(part, entries(k), strict=False):
            size = sd[at[0]] * sd[at[-1]] or math.nan
            shown.append(f"sd {number(sd[at[0]])}" if len(at) == 1 else f"correlation {number(value / size, 3)}")
    return table.assign(**{"": shown + [""] * (len(table) - len(shown))}).rename_axis("variance")
