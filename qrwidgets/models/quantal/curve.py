"""A response curve and its three sets of parameters."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.links import Link
from qrwidgets.display import Displayed, Summary, resolving_digits
from qrwidgets.models.quantal.sample import Sample

KINDS = ("linear", "standardized", "location_scale")


@dataclass(frozen=True, eq=False)
class Curve:
    """One response curve. Call it with stimuli to get probabilities.

    Attributes
    ----------
    deviance : float
        Its deviance on the data that it was fitted to.
    """

    deviance: float
    _sample: Sample = field(repr=False)
    _link: Link = field(repr=False)
    _point: tuple[float, float] = field(repr=False)
    _slope: float = field(repr=False)

    def __call__(self, x: Values) -> Values:
        """Give the probability of a response at each stimulus."""
        distance = self._sample.standard(np.asarray(x, dtype=float)) - self._point[0]
        with np.errstate(invalid="ignore"):  # a step has an infinite slope
            return self._link.inverse(self._point[1] + np.where(distance == 0, 0, self._slope * distance))


@dataclass(frozen=True, repr=False, eq=False)
class Parameters(Displayed):
    """A curve's two parameters, in one of its forms. All are nan where no estimate exists.

    Attributes
    ----------
    kind : str
        "linear", "standardized" or "location_scale".
    estimate : pandas.Series
    cov : pandas.DataFrame
        The large-sample covariance, from the expected information.
    """

    kind: str
    estimate: pd.Series
    cov: pd.DataFrame

    @property
    def se(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.estimate.index)

    @property
    def correlation(self) -> float:
        """The correlation of the two estimates."""
        return float(self.cov.iloc[0, 1] / self.se.prod())

    def _summary(self) -> Summary:
        table = pd.DataFrame({"estimate": self.estimate, "se": self.se})
        title = f"{self.kind.replace('_', '-').capitalize()} parameters"
        digits = resolving_digits(self.estimate.iloc[0], self.estimate.iloc[0] + self.se.iloc[0])
        return Summary(title, [table, {"correlation": self.correlation}], digits=digits)


def parameters(sample: Sample, coef: Array, cov: Array, kind: str) -> Parameters:
    """Carry (a, b) on the standard scale over to another form, and their covariance V by the delta method, J V J'."""
    names = ["Intercept", f"log({sample.stimulus})" if sample.log else sample.stimulus]
    if choice("kind", kind, KINDS) == "location_scale":
        names = ["location", "scale"]
        a, b = coef
        spread = sample.spread
        estimate = np.array([sample.centre - spread * a / b, spread / abs(b)])
        jacobian = spread * np.array([[-1 / b, a / b**2], [0, -np.sign(b) / b**2]])
    else:
        origin, unit = (0.0, 1.0) if kind == "linear" else sample.moments
        jacobian = np.array([[1, (origin - sample.centre) / sample.spread], [0, unit / sample.spread]])
        estimate = jacobian @ coef
    covariance = pd.DataFrame(jacobian @ cov @ jacobian.T, index=names, columns=names)
    return Parameters(kind, pd.Series(estimate, index=names), covariance)
