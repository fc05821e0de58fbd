"""`design_problem`: checking a user's model, factors and prior."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.design.factors import DesignRegion
from qrwidgets.design.optimal.from_fit import arguments_of
from qrwidgets.design.optimal.model import DesignModel
from qrwidgets.design.optimal.predictor import read_predictor
from qrwidgets.design.optimal.prior import SHAPES, DesignPrior
from qrwidgets.design.optimal.result import DesignProblem
from qrwidgets.design.weights import family_and_link, stabilizes
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import record
from qrwidgets.models.base.fit import Fit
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
    arguments = dict(locals())
    stated = arguments
    if isinstance(model, Fit):
        implied = arguments_of(model, factors)
        if spread is not None or prior != "normal":
            implied.pop("correlation", None)
        given = {name: value for name, value in arguments.items() if value is not None and name != "model"}
        stated = arguments | implied | given
    return DesignProblem(_model(**stated), record(design_problem, arguments))


def _model(
    model: Any,
    factors: Any,
    family: str | None,
    link: str | float | None,
    guess: Any,
    spread: Any,
    prior: str,
    correlation: Any,
    theta: float | None,
) -> DesignModel:
    """Check the arguments of `design_problem`, with a formula as the model."""
    _, formula = sides(model)
    region = DesignRegion.read(factors)
    distribution, link_function = family_and_link("normal" if family is None else family, link, theta)
    predictor = read_predictor(formula, region, [] if guess is None else list(_as_dict("guess", guess)))
    if guess is None and (spread is not None or not stabilizes(distribution, link_function)):
        raise ArgumentError(
            "What a run tells here depends on the coefficients. "
            f"Give guess=, a dict with a number for each of {predictor.names}."
        )
    belief = _prior(predictor.names, guess, spread, prior, correlation)
    built = DesignModel(formula, region, predictor, distribution, link_function, belief, guessed=guess is not None)
    built.require_estimable()
    return built


def _prior(names: list[str], guess: Any, spread: Any, shape: str, correlation: Any) -> DesignPrior:
    means = np.zeros(len(names)) if guess is None else _by_name("guess", guess, names, None)
    if spread is None or isinstance(spread, numbers.Real):
        spread = dict.fromkeys(names, 0.0 if spread is None else scalar("spread", spread))
    spreads = _by_name("spread", spread, names, 0.0)
    if (spreads < 0).any():
        raise ArgumentError(f"The spread of {names[np.argmin(spreads)]!r} cannot be negative.")
    if choice("prior", shape, SHAPES) == "lognormal" and (zero := (means == 0) & (spreads > 0)).any():
        raise ArgumentError(f"A lognormal prior keeps the sign of its guess, but {names[np.argmax(zero)]!r} is 0.")
    return DesignPrior(means, spreads, shape, None if correlation is None else _correlation(correlation, names, shape))


def _as_dict(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise ArgumentError(f'{argument} must give numbers by name, as in {{"Intercept": 2, "x": 0.5}}; got {given!r}.')
    return {str(name): value for name, value in given.items()}


def _by_name(argument: str, given: Any, names: list[str], default: float | None) -> Array:
    """Put values in the model's order. Spaces and backticks in a name do not count."""

    def bare(name: str) -> str:
        return name.replace(" ", "").replace("`", "")

    spellings = {bare(name): name for name in names}
    values = dict.fromkeys(names, default)
    for name, value in _as_dict(argument, given).items():
        if bare(name) not in spellings:
            raise ArgumentError(f"{argument} names {name!r}, but the model's coefficients are {names}.")
        values[name if name in names else spellings[bare(name)]] = scalar(f"{argument}[{name!r}]", value)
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
