"""`design_problem`: checking a user's model, factors and prior."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.design.factors import Region
from qrwidgets.design.optimal.from_fit import arguments_of
from qrwidgets.design.optimal.model import Model
from qrwidgets.design.optimal.predictor import read_predictor
from qrwidgets.design.optimal.prior import SHAPES, Prior
from qrwidgets.design.optimal.problem import DesignProblem
from qrwidgets.design.weights import family_and_link, stabilizes
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula.notation import sides


def design_problem(
    model: Any,
    factors: Any = None,
    family: str | None = None,
    link: str | float | None = None,
    *,
    guess: Mapping[str, float] | None = None,
    spread: Mapping[str, float] | float | None = None,
    prior: str = "normal",
    correlation: Any = None,
    theta: float | None = None,
) -> DesignProblem:
    """State what an experiment is to estimate, in order to score designs and to search for the best.

    Parameters
    ----------
    model : str or fit
        Terms, as "x1 * x2 + I(x1**2)", or a nonlinear formula, as "vmax * x / (k + x)"; a response is ignored.
        A result of `lm`, `glm`, `nls` or `quantal` sets the other arguments: its data's ranges are the
        factors, and its estimates and their covariance are the prior.
    factors : int, list of str or dict
        As in `factorial`: a tuple is a range, and a list holds the only levels allowed.
    family, link, theta
        As in `glm`; by default, normal. The link "stabilizing" is the one that gives all runs equal weight.
    guess : dict of str to float, optional
        The coefficients by name, in the factors' own units. A model that is linear, with a stabilizing
        link, needs none.
    spread : dict of str to float, or float, optional
        How unsure each guess is: a standard deviation, or half the range of a uniform prior. Without
        it, or at 0, the guess is taken as true.
    prior : {"normal", "uniform", "lognormal"}
        The shape of the priors. Each has the guess as its mean.
    correlation : DataFrame, optional
        Between normal priors, by name. By default they are independent.

    Returns
    -------
    DesignProblem

    Examples
    --------
    >>> import qrwidgets as qr
    >>> problem = qr.design_problem("dose", {"dose": (0, 20)}, "binomial", guess={"Intercept": -5, "dose": 0.5})
    >>> problem.search(8).points.round(2).to_dict("list")
    {'dose': [6.91, 13.09], 'n': [4, 4]}
    """
    given = {"factors": factors, "family": family, "link": link, "guess": guess, "spread": spread, "theta": theta}
    if hasattr(model, "coef"):
        known = arguments_of(model, factors)
        if spread is not None or prior != "normal":
            known.pop("correlation", None)
        chosen = {k: v for k, v in (given | {"correlation": correlation}).items() if v is not None and k != "factors"}
        return design_problem(prior=prior, **(known | chosen))

    formula, region = sides(model)[1], Region.read(factors)
    distribution, curve = family_and_link("normal" if family is None else family, link, theta)
    predictor = read_predictor(formula, region, [] if guess is None else list(_as_dict("guess", guess)))
    names = predictor.names
    if guess is None and (spread is not None or not stabilizes(distribution, curve)):
        raise ArgumentError(
            f"What a run tells here depends on the coefficients. Give guess=, a dict with a number for each of {names}."
        )
    centre = np.zeros(len(names)) if guess is None else _by_name("guess", guess, names, None)
    if spread is None or isinstance(spread, numbers.Real):
        spread = dict.fromkeys(names, 0.0 if spread is None else scalar("spread", spread))
    widths = _by_name("spread", spread, names, 0.0)
    if (widths < 0).any():
        raise ArgumentError(f"The spread of {names[np.argmin(widths)]!r} cannot be negative.")
    if choice("prior", prior, SHAPES) == "lognormal" and (zero := (centre == 0) & (widths > 0)).any():
        raise ArgumentError(f"A lognormal prior keeps the sign of its guess, but {names[np.argmax(zero)]!r} is 0.")
    belief = Prior(centre, widths, prior, None if correlation is None else _correlation(correlation, names, prior))
    built = Model(region, predictor, distribution, curve, belief, guess is not None)
    _ = built.standardization  # refuses a model that does not suit the region
    return DesignProblem(formula, built)


def _as_dict(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise ArgumentError(f'{argument} must give numbers by name, as in {{"Intercept": 2, "x": 0.5}}; got {given!r}.')
    return {str(name): value for name, value in given.items()}


def _by_name(argument: str, given: Any, names: list[str], default: float | None) -> Array:
    """Put values in the model's order. Spaces and backticks in a name do not count."""

    def plain(name: str) -> str:
        return name.replace(" ", "").replace("`", "")

    spellings, values = {plain(name): name for name in names}, dict.fromkeys(names, default)
    for name, value in _as_dict(argument, given).items():
        if plain(name) not in spellings:
            raise ArgumentError(f"{argument} names {name!r}, but the model's coefficients are {names}.")
        values[name if name in names else spellings[plain(name)]] = scalar(f"{argument}[{name!r}]", value)
    if missing := [name for name, value in values.items() if value is None]:
        raise ArgumentError(f"{argument} needs a number for {', '.join(map(repr, missing))} too.")
    return np.array(list(values.values()))


def _correlation(given: Any, names: list[str], prior: str) -> Array:
    if prior != "normal":
        raise ArgumentError('correlation needs prior="normal".')
    if not isinstance(given, pd.DataFrame) or not set(given.index) == set(given.columns) == set(names):
        raise ArgumentError(f"correlation must be a DataFrame whose rows and columns are {names}.")
    matrix = given.loc[names, names].to_numpy(dtype=float)
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ArgumentError("correlation must be symmetric and positive definite, with 1 on its diagonal.")
    return matrix
