"""`quantal`: checking a user's request, classifying the data and assembling the fit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import get_probability_link
from qrwidgets.data.roles.prepare import prepare
from qrwidgets.data.roles.reading import COLUMNS_TAKEN, Roles
from qrwidgets.models.binary import lr_limits
from qrwidgets.models.binary.data import FLAT
from qrwidgets.models.binary.natural import NaturalResponseData
from qrwidgets.models.quantal import bioassay
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample, named_columns


def quantal(
    formula: str | None = None,
    data: Any = None,
    link: str = "logit",
    trials: Any = None,
    log_stimulus: bool = False,
    natural_response: float | str | None = None,
    *,
    stimulus: str | None = None,
    response: Any = None,
    event: Any = None,
    heterogeneity: bool = False,
    sequential: bool | None = None,
    non_responses: Any = None,
    response_as: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> QuantalFit:
    """Fit an S-shaped curve to yes/no results at several levels of one stimulus.

    Parameters
    ----------
    formula : str, optional
        Two column names, as "response ~ stimulus". It is never evaluated. Without it, the columns that are
        not named are found from the table, and an error lists the readings if there are several.
    data : DataFrame, dict of columns or path
        Rows with missing cells, or marked "No test", are dropped, and the result names them.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The shape of the curve.
    trials : str, int or array, optional
        For grouped data, the number tested in each row. The response then counts responses.
    log_stimulus : bool
        Make the curve S-shaped in the logarithm of the stimulus. Quantiles stay in its own units.
    natural_response : float or "estimate", optional
        The chance of a response without any stimulus. Rows at stimulus 0 are then controls, and
        quantiles and probabilities refer to the subjects that would not have responded anyway.
    stimulus, response : str, optional
        The column names, in place of a formula. Replicates that stand side by side are a list of names in
        `response`, and may have a list in `trials` or `non_responses` too.
    event : str or number, optional
        The label that counts as a response. Needed unless the results are 0/1 or a usual pair, such as
        yes/no, CP/PP, go/no-go or dead/alive, whose first label is taken. The result's notes say which.
    heterogeneity : bool
        For grouped data that scatter more than binomial counts: widen limits by Pearson's chi-square
        over its degrees of freedom, and use Student's t.
    sequential : bool, optional
        Whether each level was chosen from the results before it, with the rows in firing order or else
        sorted; False if the levels were set beforehand. Only the calibrated method depends on this.
        By default it is judged from the rows.
    non_responses : str, optional
        The column that counts the other outcome, such as the survivors: in place of `trials`, or of `response`.
    response_as : {"count", "percent", "fraction", "pair", "sum", "tally"}, optional
        What the response's cells are, where their name and their numbers leave a doubt. A "pair" such as 7/3
        counts both outcomes. "sum" adds several columns that share their `trials`. In a "tally", `trials` says
        how often each row's result occurred.
    where : dict, optional
        Use only the rows that have these values, as in ``{"strain": "S", "hours": [24, 48]}``.

    Returns
    -------
    QuantalFit
        Also for data with no zone of mixed results, which have limits but no estimate.

    Raises
    ------
    DataError
        If the columns are in doubt, a cell is unusable, all results are alike, or only one level was tested.

    References
    ----------
    Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> fit = qr.quantal("penetration ~ velocity", qr.datasets.load("shots_acceptance"))
    >>> round(fit.v50, 1), round(fit.quantile(0.5, level=0.9).lower, 1)
    (719.7, 709.2)
    """
    sample = read_sample(
        formula, data,
        stimulus=stimulus, response=response, trials=trials, non_responses=non_responses, response_as=response_as,
        event=event, log_stimulus=log_stimulus, natural_response=natural_response, heterogeneity=heterogeneity,
        sequential=sequential, where=where,
    )  # fmt: skip
    return fit_sample(sample, link)


def read_sample(
    formula: str | None = None,
    data: Any = None,
    *,
    stimulus: Any = None,
    response: Any = None,
    trials: Any = None,
    non_responses: Any = None,
    response_as: str | None = None,
    event: Any = None,
    log_stimulus: bool = False,
    natural_response: float | str | None = None,
    heterogeneity: bool = False,
    sequential: bool | None = None,
    where: Mapping[Any, Any] | None = None,
    by: Any = None,
    find_trials: bool = False,
) -> Sample:
    """Read yes/no data, for every front end. The arguments are those of `quantal` and `quantal_by`.

    A call that names the stimulus and the response uses no other column, unless it says `find_trials`.
    """
    if formula is not None:
        stimulus, response = named_columns(formula, stimulus, response)
    given = Roles(stimulus, response, trials, non_responses, response_as, event)
    named = stimulus is not None and response is not None
    frame, roles, groups = prepare(data, given, where, by, add_columns=find_trials or not named)
    sample = Sample.of(frame, roles, bool(log_stimulus), groups)
    sample = sample.assuming(natural_response, heterogeneity, sequential)
    if len(roles.columns()) > len(given.columns()):
        sample = replace(sample, notes=(*sample.notes, f"{COLUMNS_TAKEN}: {roles}."))
    return sample


def fit_sample(sample: Sample, link: str) -> QuantalFit:
    """Classify checked data, and fit them if they have a zone of mixed results."""
    curve = get_probability_link(link)
    sample.require_a_curve()
    shots = sample.shots(curve) if sample.natural is None else bioassay.natural_shots(sample, curve)
    overlap, zone = sample.zone
    a, b = shots.full.coef[0]
    slope = b if overlap == "interval" else lr_limits.step_of(shots)[0]
    direction = "flat" if abs(slope) <= FLAT else "rising" if slope > 0 else "falling"
    b = math.nan if direction == "flat" else b

    if isinstance(shots, NaturalResponseData):
        rate, rate_se, notes = bioassay.natural_notes(shots)
    else:
        rate, rate_se, notes = 0.0, 0.0, bioassay.control_notes(sample, direction)
    events, trials = (
        np.append(v, control) for v, control in zip(sample.levels[1:], sample.control_counts, strict=True)
    )
    by_row = sample.trials @ BINOMIAL.least_loss(sample.events / sample.trials)
    within_levels = max(float(trials @ BINOMIAL.least_loss(events / np.maximum(trials, 1)) - by_row), 0.0)
    fit = QuantalFit(
        link=curve.name,
        overlap=overlap,
        zone=zone,
        direction=direction,
        v50=float(sample.original((curve(0.5) - a) / b)),
        location=float(sample.centre - sample.spread * a / b),
        scale=float(sample.spread / abs(b)),
        deviance=float(shots.full.deviance[0]) + within_levels,
        null_deviance=float(shots.flat_deviance()) + within_levels,
        natural_response=rate,
        natural_response_se=rate_se,
        heterogeneity=1.0,
        notes=(*sample.notes, *notes),
        _sample=sample,
        _shots=shots,
        _within_levels=within_levels,
    )
    if not sample.heterogeneity:
        return fit
    factor, df, note = bioassay.heterogeneity(fit)
    return replace(fit, heterogeneity=factor, notes=(*fit.notes, note), _heterogeneity_df=df)
