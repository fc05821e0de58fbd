"""The table of profile-likelihood limits for a mixed model's standard deviations and correlations."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, choice
from qrwidgets.core.distributions import critical_value
from qrwidgets.data import columns
from qrwidgets.display import Caution, Summary, exact_percent, marked, number
from qrwidgets.errors import ArgumentError, ConvergenceError
from qrwidgets.models.base.noted_table import NotedTable
from qrwidgets.models.mixed.covariance import UnstructuredErrors, entries
from qrwidgets.models.mixed.estimate import ROUGH_QUADRATURE, Estimate, fit_linear
from qrwidgets.models.mixed.profile import BETTER_FIT, Limits, Parameter, profile_limits


class _Row(NamedTuple):
    parameter: Parameter
    label: str
    """As in `MixedFit.variances`."""
    estimate: float
    """The standard deviation or the correlation."""

    @property
    def is_sd(self) -> bool:
        return len(self.parameter.entry) == 1

    def name(self, scale: str) -> str:
        if self.is_sd:
            return f"sd({self.label})" if scale == "sd" else self.label
        return f"cor({self.label})" if self.parameter.entry else self.label


def variance_limits(
    fitted: Estimate, level: float, method: str, scale: str, parameters: str | Sequence[str] | None
) -> pd.DataFrame:
    """Tabulate each parameter's estimate and limits. The arguments are those of `MixedFit.variance_interval`."""
    critical, scale = critical_value(level), choice("scale", scale, ("sd", "variance"))
    estimate, method_name = _to_profile(fitted, method)
    rows = _chosen(_rows(estimate), parameters, scale)

    @cache
    def limits(parameter: Parameter) -> Limits | None:
        """Give None for a correlation with a variable whose variance may be 0, where all correlations fit alike."""
        if len(parameter.entry) == 2:
            ends = (limits(Parameter(parameter.part, (i,))) for i in parameter.entry)
            if any(end is not None and end.at_bound[0] for end in ends):
                return None
        return profile_limits(estimate, parameter, critical)

    cells, notes = {}, [*_method_notes(fitted, estimate), *fitted.rows.notes]
    as_fitted = {row.label: row.estimate for row in _rows(fitted)}
    for row in rows:
        name, found = row.name(scale), limits(row.parameter)
        power = 2 if row.is_sd and scale == "variance" else 1
        if found is None:
            cells[name] = [row.estimate, -1.0, 1.0]
            notes.append(f"{name} may be anything from -1 to 1, since one of its two variances may be 0.")
            continue
        cells[name] = (np.r_[row.estimate, found.values] ** power).tolist()
        notes += _limit_notes(name, found, estimate.nodes)
        if (fitted.method, estimate.method) == ("reml", "ml") and row.is_sd and as_fitted[row.label] > found.values[1]:
            text = (
                f"The REML estimate of {name}, {number(as_fitted[row.label] ** power)}, is above these limits, which "
                'ignore the degrees of freedom that the fixed terms take. Use method="reml".'
            )
            notes.append(Caution(text))

    table = pd.DataFrame.from_dict(cells, orient="index", columns=["estimate", "lower", "upper"])
    table.attrs = {"method": method_name, "level": float(level), "notes": tuple(notes)}
    warnings = [note for note in notes if isinstance(note, Caution)]
    title = marked(f"{exact_percent(level)} limits by {method_name}", columns.provenance(fitted.frame))
    return NotedTable.of(table, Summary(title, [table], [n for n in notes if n not in warnings], warnings=warnings))


def _to_profile(fitted: Estimate, method: str) -> tuple[Estimate, str]:
    """Give the maximum of the likelihood that is to be profiled, and the name of the method."""
    restricted = any_spelling("method", method, ("profile", "reml"), {"lr": "profile", "ml": "profile"}) == "reml"
    if fitted.method in ("reml", "ml"):
        wanted = "reml" if restricted else "ml"
        estimate = fitted if fitted.method == wanted else _refitted(fitted, wanted)
        return estimate, f"profile likelihood ({wanted.upper()})"
    if restricted:
        raise ArgumentError('method="reml" needs a fit of qr.lmm. Leave method out.')
    if fitted.method == "pseudo":
        return fitted, f"profile {'restricted ' if fitted.linear.restricted else ''}pseudo-likelihood"
    return fitted, f"profile likelihood ({'Laplace' if fitted.method == 'laplace' else 'quadrature'})"


def _refitted(fitted: Estimate, method: str) -> Estimate:
    try:
        return fit_linear(fitted.model, method, "satterthwaite")
    except ConvergenceError as error:
        other = "reml" if method == "ml" else "profile"
        raise ConvergenceError(
            f'These limits need a fit by {method.upper()}, which fails. Use method="{other}". {error}'
        ) from error


def _rows(estimate: Estimate) -> list[_Row]:
    """List the parameters, in the order of `Covariance.named`."""
    covariance = estimate.covariance
    errors, last = covariance.errors, len(estimate.terms)
    sizes = [*covariance.layout.widths, errors.k if isinstance(errors, UnstructuredErrors) else int(not errors.fixed)]
    parameters = [Parameter(part, entry) for part, k in enumerate(sizes) for entry in entries(k)]
    if covariance.repeats is not None and not isinstance(errors, UnstructuredErrors):
        parameters.append(Parameter(last, ()))

    rows: dict[Parameter, _Row] = {}
    for parameter, (label, value) in zip(parameters, covariance.named(estimate.parameters).items(), strict=True):
        if len(parameter.entry) == 1:
            value = math.sqrt(value)
        elif parameter.entry:
            product = math.prod(rows[Parameter(parameter.part, (i,))].estimate for i in parameter.entry)
            value = min(max(value / product, -1.0), 1.0) if product else math.nan
        rows[parameter] = _Row(parameter, label, value)
    return list(rows.values())


def _chosen(rows: list[_Row], parameters: str | Sequence[str] | None, scale: str) -> list[_Row]:
    """Pick rows by their names in this table, or in `MixedFit.variances`."""
    if not rows:
        raise ArgumentError("The model has no variance parameters. For the coefficients, use confint().")
    if parameters is None:
        return rows
    by_name, by_label = {row.name(scale): row for row in rows}, {row.label: row for row in rows}
    names = list(parameters) if isinstance(parameters, list | tuple | pd.Index) and len(parameters) else [parameters]
    return [
        by_label[name] if isinstance(name, str) and name in by_label else by_name[choice("parameters", name, by_name)]
        for name in names
    ]


def _method_notes(fitted: Estimate, estimate: Estimate) -> list[str]:
    if fitted.method == "pseudo":
        text = (
            "The working response is held as it is and taken to be normal, so the limits share any bias of "
            "pseudo-likelihood. With few trials or small counts they miss the truth more often than stated."
        )
        return [Caution(text)]
    if estimate.method == fitted.method:
        return []
    if estimate.method == "reml":
        return ["The model was fitted again by REML, and the estimates are that fit's."]
    return [
        "As in lme4, the model was fitted again by maximum likelihood, and the estimates are that fit's. For limits "
        'about the REML estimates, which hold better with few groups, use method="reml".'
    ]


def _limit_notes(name: str, found: Limits, nodes: int) -> list[str]:
    """Say which limits the data do not set, and which cannot be trusted."""
    notes: list[str] = []
    for side, value, at_bound in zip(("lower", "upper"), found.values, found.at_bound, strict=True):
        if at_bound:
            notes.append(
                f"The {side} limit of {name} is {number(value, 4)}, the end of its range: the profile does not rise "
                "enough before it."
            )
        elif math.isnan(value):
            notes.append(Caution(f"The {side} limit of {name} was not found: the model cannot be fitted so far out."))
    if found.improvement > BETTER_FIT:
        text = (
            f"At another value of {name} the deviance is lower by {number(found.improvement, 2)}, so the fit is at a "
            "local optimum and the limits are too wide. Try fewer random terms."
        )
        notes.append(Caution(text))
    if found.quadrature_error > ROUGH_QUADRATURE:
        moved = f"twice as many move the deviance by {found.quadrature_error:.2g}"
        notes.append(Caution(f"{nodes} nodes are too few at a limit of {name}: {moved}. Fit with more nodes=."))
    return notes
