"""A mixed model seen as straight lines: one for each group, at any degree of pooling, or one for the whole model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.limits import linear_predictor

_LARGEST_FACTOR = 3e4  # on the standard deviations: variances 1e9 times their estimates stand in for infinite ones
_RIDGE = 0.01  # of the errors' variance. Any positive value gives separate lines in the end; this one, late


def spanning_line(estimate: Estimate) -> tuple[float, float]:
    """Give the intercept and the slope of the line that spans the fitted X b + offset as x goes from -1 to 1."""
    eta = linear_predictor(estimate, None, None, "typical").eta
    return float(eta.max() + eta.min()) / 2, float(eta.max() - eta.min()) / 2


@dataclass(frozen=True, eq=False)
class GroupLines:
    """A linear mixed model of one variable and one grouping. A line is its height at `centre`, and its slope."""

    estimate: Estimate
    x: Array
    centre: float
    width: float
    """The standard deviation of x."""
    G: Array
    """(2, 2): the covariance of a group's height and of its slope times `width`, divided by the errors' variance."""
    ridge: Array
    """(2, 2): added to a singular G as the pooling falls, since no multiple of that would free the lines; else 0."""

    @classmethod
    def of(cls, estimate: Estimate) -> "GroupLines":
        """Check that a linear mixed model with independent errors is of this kind."""
        names, terms = estimate.rows.names, estimate.terms
        straight = len(names) == 2 and names[0] == "Intercept" and all(set(t.names) <= set(names) for t in terms)
        if not straight or len({term.factors for term in terms}) != 1:
            raise ArgumentError(
                f'This needs one variable and one grouping, as in "y ~ x + (x | batch)"; got {estimate.formula!r}.'
            )
        if estimate.problem.offset.any():
            raise ArgumentError(
                "With an offset the groups' means are not lines. Subtract it on the formula's left side."
            )
        x, covariance = estimate.rows.X[:, 1], estimate.covariance
        centre, width = float(x.mean()), float(x.std())
        # Each column of Z is itself a line in x.
        Z_lines = np.linalg.lstsq(np.c_[np.ones(len(x)), (x - centre) / width], covariance.Z, rcond=None)[0]
        L = Z_lines @ covariance.root(estimate.parameters)
        ridge = _RIDGE * Z_lines @ Z_lines.T if estimate.boundary else np.zeros((2, 2))
        return cls(estimate, x, centre, width, L @ L.T / estimate.dispersion, ridge)

    @property
    def codes(self) -> Array:
        """Each row's group."""
        return self.estimate.terms[0].codes

    @property
    def levels(self) -> pd.Index:
        """The groups."""
        return self.estimate.terms[0].levels

    def first_rows(self, group: int, rows: int) -> Array:
        """Mark all rows but those that one group has after its first few, in order of x."""
        members = np.flatnonzero(self.codes == group)
        in_order = members[np.argsort(self.x[members], kind="stable")]
        keep = np.ones(len(self.x), dtype=bool)
        keep[in_order[rows:]] = False
        return keep

    def spread(self, lines: Array) -> float:
        """Give the standard deviation of the lines' heights, one standard deviation of x either side of the centre."""
        return float(np.sqrt((lines.var(axis=0) * [1, self.width**2]).sum()))

    def lines(self, pooling: float, keep: Array) -> tuple[Array, Array]:
        """Give the common line (2,) and the groups' (m, 2), from the kept rows.

        The standard deviations between groups are taken to be ``(1 - pooling) / pooling`` times their estimates.
        The common line b is by generalized least squares, and a group's is ``b + G X' V⁻¹ (y - X b)``.
        """
        factor = min((1 - pooling) / max(pooling, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        G = factor**2 * self.G + max(factor - 1, 0) ** 2 * self.ridge
        problem = self.estimate.problem
        X = np.c_[np.ones(len(self.x)), (self.x - self.centre) / self.width]
        weighted_X = np.where(keep, problem.w, 0.0)[:, None] * X

        # For each group, X' W [X y]; and then X' V⁻¹ [X y], which is (I + X' W X G)⁻¹ times that.
        cross = np.zeros((len(self.levels), 2, 3))
        np.add.at(cross, self.codes, weighted_X[:, :, None] * np.c_[X, problem.y][:, None, :])
        solved = np.linalg.solve(np.eye(2) + cross[:, :, :2] @ G, cross)
        XVX, XVy = solved[:, :, :2], solved[:, :, 2]

        common = np.linalg.lstsq(XVX.sum(axis=0), XVy.sum(axis=0), rcond=None)[0]
        groups = common + (XVy - XVX @ common) @ G
        units = np.array([1, self.width])
        return common / units, groups / units
