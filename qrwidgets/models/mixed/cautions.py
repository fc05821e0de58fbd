"""What the reader of a mixed model must be told: estimates on a boundary, and data too thin for the method."""

import numpy as np

from qrwidgets.display import count, number
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.mixed.covariance import Errors
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.formula import MixedFrame

_RUNAWAY = 5.0  # at this sd on the logit scale, a third of the groups have odds beyond 150 to 1, either way


def about_variances(rows: MixedFrame, estimate: Estimate, df: str | None) -> list[str]:
    """Say which variances are on their boundary, or rest on few groups."""
    covariance = estimate.linear.covariance
    notes = [*estimate.notes, *(covariance.repeats.notes if covariance.repeats else ())]
    found = covariance.report(estimate.parameters)
    for term in covariance.singular(estimate.parameters):
        name = term.label(*range(len(term.names)))
        if any(found[label] for label in term.labels):
            notes.append(
                f"The covariance of ({name}) is singular, on its boundary: a variance is 0 or a correlation is "
                "perfect. The data support fewer random effects."
            )
        else:
            notes.append(f"The variance of ({name}) is 0, on its boundary: the fit is the same without that term.")
    errors = covariance.errors
    if isinstance(errors, Errors) and errors.repeats and not errors.repeats.least and found["rho"] < 1e-4:
        notes.append("rho is 0, on its boundary: it cannot be negative when the times are irregular.")
    if df is None:
        for group, levels in {term.group: len(term.levels) for term in rows.terms if len(term.levels) < 10}.items():
            notes.append(f"{group!r} has {count(levels, 'level')}: z tests and limits between them are too confident.")
    return notes


def about_responses(rows: MixedFrame, problem: Problem, estimate: Estimate, method: str, free_theta: bool) -> list[str]:
    """Say where the counts or the yes/no results of a GLMM do not bear its estimates."""
    notes = []
    if free_theta and getattr(problem.family, "theta", None) == np.inf:
        notes.append("theta is infinite, on its boundary: within groups the counts vary no more than Poisson counts.")
    if problem.family.name == "binomial" and method != "quadrature" and _few_trials(rows, problem):
        notes.append(
            "With under 10 trials a group, this approximation can be well off, most often by making variances too "
            'small. For a single random effect, use method="quadrature".'
        )
    if problem.family.name == "poisson" and not (problem.y * (1 - problem.y)).any():
        notes.append('Every response is 0 or 1. If they are yes/no results and not counts, use family="binomial".')
    if (sd := _runaway_sd(problem, estimate)) is not None:
        notes.append(
            f"The random effects have a standard deviation of {number(sd, 2)} on the {problem.link.name} scale, and "
            "some results are fitted as certain. The groups all but separate the data: the estimates may have no "
            "finite value, and neither they nor their standard errors can be trusted."
        )
    return notes


def _runaway_sd(problem: Problem, estimate: Estimate) -> float | None:
    """Give the effects' standard deviation if it is so large that they push some means to the edge of their range."""
    if not (problem.family.fixed_dispersion and problem.link.unitless):
        return None
    sd = estimate.spread
    return sd if sd > _RUNAWAY and (estimate.linear.w / problem.w).min() < 1e-3 else None


def _few_trials(rows: MixedFrame, problem: Problem) -> bool:
    return any(problem.trials.sum() < 10 * len(term.levels) for term in rows.terms)
