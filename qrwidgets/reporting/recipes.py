"""Python that fits a result's model again from its data, for a notebook."""

import inspect
from collections.abc import Callable
from typing import Any

import pandas as pd

import qrwidgets
from qrwidgets.design.weights import link_argument
from qrwidgets.errors import Error
from qrwidgets.models.quantal.fit import QuantalFit
from qrwidgets.reporting import general
from qrwidgets.widgets import model_source, source


def recipe(result: Any) -> str | None:
    """Write statements that leave the result in `fit`; None if none can be found that gives its numbers.

    A result does not record every option of its call, so a recipe is run once and compared with it.
    """
    if isinstance(result, QuantalFit):
        return _curve(result)
    if (write := _WRITERS.get(type(result).__name__)) is None:
        return None
    for statements in write(result):
        *data, call = statements.rstrip("\n").split("\n")
        statements = "\n".join([*data, *_history(result), call, ""])
        scope: dict[str, Any] = {"pd": pd, "qr": qrwidgets}
        try:
            exec(statements, scope)
        except (Error, NameError, SyntaxError):  # the last two: a value that has no literal
            continue
        if _numbers(scope["fit"]) == _numbers(result):
            return statements
    return None


def _numbers(result: Any) -> str:
    summary = result._summary()
    return type(summary)(summary.title, summary.tables, digits=summary.digits).text()


def _history(result: Any) -> list[str]:
    """Carry over the file's hash, and the notes on rows that the rebuilt table no longer has."""
    frame = general.rows_of(result)
    attrs = {} if frame is None else frame.attrs
    origin = result._data.sample.source if hasattr(result, "_data") else attrs.get("source")
    dropped = [note for note in result.notes if " dropped for " in note]
    found = {"source": origin, "notes": list(dict.fromkeys([*attrs.get("notes", ()), *dropped]))}
    return [f"data.attrs[{key!r}] = {value!r}" for key, value in found.items() if value]


def _curve(fit: QuantalFit) -> str:
    sample = fit._sample
    call = f"fit = qr.quantal(data=data, {source.columns(sample)}, link={fit.link!r})\n"
    return source.sample_table(sample) + call


def _call(result: Any, function: str, **options: Any) -> str:
    """Write a call with a formula. Weights, trials and offsets are columns of the report's table."""
    frame = general.rows_of(result)
    assert frame is not None
    extras = {name: frame.pop(f"({name})").tolist() for name in general.EXTRAS if f"({name})" in frame}
    written = "".join(f", {name}={value!r}" for name, value in (extras | options).items() if value is not None)
    return f"{source.table(frame)}fit = qr.{function}({result.formula!r}, data{written})\n"


def _mixed(fit: Any) -> list[str]:
    linear, function = fit._estimate.linear, "lmm" if fit.method in ("reml", "ml") else "glmm"
    options = {"method": fit.method, "df": fit._uncertainty.method}
    if function == "glmm":
        options |= {"family": fit.family, "link": link_argument(fit._problem.link), "nodes": fit._nodes}
        options["theta"] = None if fit._theta_estimated else fit.theta
        options["dispersion"] = fit.dispersion if linear.covariance.errors.fixed else "estimate"
    if fit.method == "pseudo":
        options |= {"restricted": linear.restricted, "expansion": "conditional" if fit._conditional else "marginal"}
    errors = [{"correlation": fit.correlation, "groups": g, "time": t} for g, t in general.repeat_columns(fit)]
    return [_call(fit, function, **options, **repeats) for repeats in errors or [{}]]


def _smooth(curve: Any) -> list[str]:
    """Let the curve choose its smoothing again if it chose it before, and else fix it."""
    function = next((name for word, name in _SMOOTHERS.items() if word in curve.model.lower()), None)
    if function is None:
        return []
    options: dict[str, Any] = {"family": curve.family, "link": link_argument(curve._shape.link)}
    options |= {"degree": 1} if "linear" in curve.model.lower() else {}
    fixed = {"log_lambda": curve.log_lambda, "bandwidth": curve.bandwidth}
    accepted = inspect.signature(getattr(qrwidgets, function)).parameters
    opening = f"{source.table(curve.data)}fit = qr.{function}(data=data, {source.columns(curve._data.sample)}"
    return [
        opening + "".join(f", {name}={value!r}" for name, value in (options | more).items() if name in accepted) + ")\n"
        for more in ([{"criterion": curve.criterion}] if curve.criterion else []) + [fixed]
    ]


_SMOOTHERS = {
    "p-spline": "pspline",
    "smoothing spline": "smoothing_spline",
    "local logistic": "local_logistic",
    "local linear": "kernel_regression",
    "kernel": "kernel_regression",
    "mixture": "cdf_mixture",
}
_WRITERS: dict[str, Callable[[Any], list[str]]] = {
    "LinearFit": lambda fit: [model_source.lm(fit), _call(fit, "lm")],
    "GLMFit": lambda fit: [model_source.glm(fit)],
    "GEEFit": lambda fit: [model_source.gee(fit)],
    "BayesFit": lambda fit: [model_source.bayes(fit)],
    "MixedFit": _mixed,
    "SmoothCurve": _smooth,
    "NonlinearFit": lambda fit: [_call(fit, "nls", start=fit.coef.to_dict(), method=fit.method)],
    "MeanVarianceFit": lambda fit: [_call(fit, "mean_variance", variance=fit.variance, method=fit.method)],
    "MultinomialFit": lambda fit: [_call(fit, "multinomial", baseline=fit.categories[0])],
    "OrdinalFit": lambda fit: [
        _call(fit, "ordinal", order=list(fit.categories), link=fit.link, sign=fit.sign, information=information)
        for information in ("observed", "expected")
    ],
}
