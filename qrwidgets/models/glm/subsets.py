"""Every model that keeps some of a fit's terms, all on the fit's rows."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from qrwidgets.checks import whole
from qrwidgets.errors import ArgumentError
from qrwidgets.models.glm.tests import Refit, compare_refits

if TYPE_CHECKING:
    from qrwidgets.models.glm.result import GLMFit

_MOST_MODELS = 4096


def subsets(fit: "GLMFit", keep: Any, most: int | None) -> pd.DataFrame:
    """Fit each subset of the terms, and test it against the whole model."""
    indices = fit._rows.spec.term_indices
    intercept = [j for term, own in indices.items() if not term.degree for j in own]
    if not intercept:
        raise ArgumentError("subsets needs a model with an intercept.")
    terms = {str(term): term for term, own in indices.items() if term.degree and own}
    inner = {name: {k for k, v in terms.items() if set(v.factors) < set(term.factors)} for name, term in terms.items()}
    asked = list(keep) if pd.api.types.is_list_like(keep) else [keep]
    if unknown := [name for name in asked if not isinstance(name, str) or name not in terms]:
        raise ArgumentError(f"keep has {unknown}, but the model's terms are {list(terms)}.")
    kept = set(asked).union(*(inner[name] for name in asked))
    most = len(terms) if most is None else whole("most", most, len(kept))

    full, found = Refit.of(fit, fit._problem), {}
    for chosen in _hierarchical(inner, kept, most):
        columns = sorted(intercept + [j for name in chosen for j in indices[terms[name]]])
        dropped = len(fit._rows.names) - len(columns)
        model = Refit.of(fit, fit._problem.with_columns(columns)) if dropped else full
        test = compare_refits(fit, full, model, "lr", "") if dropped else None
        gain = model.loss(fit) - full.loss(fit) - 2 * dropped if dropped else 0.0
        outcome = (test.statistic, test.p_value) if test else (math.nan, math.nan)
        found[" + ".join(chosen) or "1"] = len(chosen), model.deviance, dropped, *outcome, gain
    labels = ["terms", "deviance", "df", "F" if fit._uses_t else "chi_square", "p_value", "aic_change"]
    table = pd.DataFrame(list(found.values()), index=list(found), columns=labels)
    return table.loc[table.round(9).sort_values(["terms", "aic_change"], kind="stable").index]


def _hierarchical(inner: dict[str, set[str]], kept: set[str], most: int) -> Iterator[list[str]]:
    """List the sets of terms in which each interaction has the terms inside it."""
    models = [kept]
    for name in sorted(inner.keys() - kept, key=lambda name: (len(inner[name]), name)):
        models += [model | {name} for model in models if inner[name] <= model and len(model) < most]
        if len(models) > _MOST_MODELS:
            raise ArgumentError(
                f"{len(inner)} terms make over {_MOST_MODELS} models. Hold some in with keep=, or limit their "
                "number with most=."
            )
    return ([name for name in inner if name in model] for model in models)
