"""The sum of squares over two parameters, with any others held at their estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrwidgets.checks import choice, finite
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.errors import ArgumentError
from qrwidgets.models.nonlinear.problem import Problem
from qrwidgets.models.nonlinear.result import NonlinearFit

_GRID = 141


def require_fit(fit: Any) -> None:
    """Refuse anything but a nonlinear fit."""
    if not isinstance(fit, NonlinearFit):
        raise ArgumentError(f"fit must be a result of qr.nls; got {type(fit).__name__}.")


@dataclass(frozen=True, eq=False)
class Surface:
    """A fit's sum of squares on a grid. `deviance` has a row for each value of the second parameter."""

    fit: NonlinearFit
    problem: Problem
    best: Array
    ranges: dict[str, tuple[float, float]]
    grid: tuple[Array, Array]
    deviance: Array

    @classmethod
    def of(cls, fit: NonlinearFit, ranges: Mapping[str, Any] | None = None) -> "Surface":
        """Lay a grid over the named parameters, or the first two. A range of None is chosen from the fit."""
        require_fit(fit)
        ranges = dict.fromkeys(fit._names[:2]) if ranges is None else ranges
        if not isinstance(ranges, Mapping) or len(ranges) != 2:
            raise ArgumentError('A surface needs two parameters, and ranges such as {"a": (0, 9), "b": None}.')
        spans = {choice("ranges", name, fit._names): _span(fit, name, given) for name, given in ranges.items()}
        problem = fit._problem.holding({name: b for name, b in fit.coef.items() if name not in spans})
        problem = replace(problem, names=tuple(spans))
        across, up = (np.linspace(*span, _GRID) for span in spans.values())
        points = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
        parts = np.array_split(points, -(-len(points) // problem.batch_size))
        deviance = np.concatenate([problem.deviance(part) for part in parts]).reshape(_GRID, _GRID)
        if not np.isfinite(deviance).any():
            raise ArgumentError(f"The model has no finite value within {spans}. Choose other ranges.")
        return cls(fit, problem, fit.coef[list(spans)].to_numpy(), spans, (across, up), deviance)

    def joint_rise(self, level: float) -> float:
        """Give how far the sum of squares rises at the edge of the joint confidence region."""
        fit, p = self.fit, len(self.fit._names)
        fit._require_dispersion()
        return fit.dispersion * critical_value(level, df=p, df_denominator=fit.df_residual)

    def ellipse(self, at: Array, rise: float) -> Array:
        """Give a contour, shape (m, 2), of the problem linearised at a point: `rise` above that one's minimum."""
        local, angle = self.problem.linearize(at), np.linspace(0, 2 * np.pi, 181)
        with np.errstate(all="ignore"):
            return at + local.step() + np.sqrt(rise) * np.c_[np.cos(angle), np.sin(angle)] @ local.root_of_inverse().T


def _span(fit: NonlinearFit, name: str, given: Any) -> tuple[float, float]:
    """Check a range, or choose one. A parameter that is clearly of one sign keeps it: a pole may lie beyond 0."""
    if given is not None:
        ends = finite(f"ranges[{name!r}]", given)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ArgumentError(f"ranges[{name!r}] must be a lower and a higher number; got {given!r}.")
        return float(ends[0]), float(ends[1])
    b, se = float(fit.coef[name]), float(fit.se[name])
    if fit._estimate.exact or not se > 0:
        se = abs(b) / 30 or 0.1
    below = above = 15 * se
    if 2 * se < abs(b) < 15 * se:
        below, above = (b, 30 * se - b) if b > 0 else (30 * se + b, -b)
    return b - below, b + above
