"""Yes/no (quantal) response and generalized linear models, with explorers for Jupyter.

Start with `quantal` and `explore`, or run ``qrwidgets lab`` for the course.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qrwidgets.core.results import HypothesisTest, Interval
from qrwidgets.course import exercises
from qrwidgets.data import datasets, published
from qrwidgets.data.read import read_table
from qrwidgets.design import plans
from qrwidgets.design.acceptance import acceptance_chance, shots_needed
from qrwidgets.design.aliases import Aliases, aliases
from qrwidgets.design.averages import average_v50, dixon_mood
from qrwidgets.design.build import design_problem
from qrwidgets.design.coverage import Coverage, coverage
from qrwidgets.design.plan_coverage import plan_coverage
from qrwidgets.design.power import power
from qrwidgets.design.problem import DesignProblem
from qrwidgets.design.result import Design
from qrwidgets.design.screening import Screening, screen
from qrwidgets.design.selection import Selection
from qrwidgets.design.simulate import simulate_test
from qrwidgets.design.standard import box_behnken, central_composite, factorial
from qrwidgets.errors import (
    ArgumentError,
    ConvergenceError,
    DataError,
    Error,
    MismatchError,
    NoEstimateError,
)
from qrwidgets.models.bayes.build import bayes_glmm
from qrwidgets.models.bayes.result import BayesFit
from qrwidgets.models.categorical.build import multinomial, ordinal
from qrwidgets.models.categorical.result import MultinomialFit, OrdinalFit
from qrwidgets.models.gee.build import gee
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.models.glm.build import glm
from qrwidgets.models.glm.classification import ROC, Classification
from qrwidgets.models.glm.goodness import GoodnessOfFit
from qrwidgets.models.glm.link_choice import LinkProfile
from qrwidgets.models.glm.mean_variance import MeanVarianceFit, mean_variance
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.models.linear.box_cox import BoxCox
from qrwidgets.models.linear.build import lm
from qrwidgets.models.linear.fit import LinearFit
from qrwidgets.models.mixed.build import glmm, lmm
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.nonlinear.build import nls
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.models.quantal.build import quantal
from qrwidgets.models.quantal.compare import compare, compare_profile, pool
from qrwidgets.models.quantal.contrasts import contrast_power
from qrwidgets.models.quantal.fit import QuantalFit
from qrwidgets.models.quantal.groups import QuantalGroups, quantal_by
from qrwidgets.models.quantal.potency import relative_potency
from qrwidgets.models.smooth.basis import basis, difference_matrix
from qrwidgets.models.smooth.compare import compare_curves
from qrwidgets.models.smooth.curve import SmoothCurve
from qrwidgets.models.smooth.fit import (
    basis_regression,
    cdf_mixture,
    kernel_regression,
    local_logistic,
    pspline,
    smoothing_spline,
)
from qrwidgets.models.smooth.mixture import Mixture

if TYPE_CHECKING:
    from qrwidgets import plots, widgets
    from qrwidgets.reporting.build import Report, report
    from qrwidgets.widgets import explore

__version__ = "0.1.0"

__all__ = [
    "ROC",
    "Aliases",
    "ArgumentError",
    "BayesFit",
    "BoxCox",
    "Classification",
    "ConvergenceError",
    "Coverage",
    "DataError",
    "Design",
    "DesignProblem",
    "Error",
    "GEEFit",
    "GLMFit",
    "GoodnessOfFit",
    "HypothesisTest",
    "Interval",
    "LinearFit",
    "LinkProfile",
    "MeanVarianceFit",
    "MismatchError",
    "MixedFit",
    "Mixture",
    "MultinomialFit",
    "NoEstimateError",
    "NonlinearFit",
    "OrdinalFit",
    "QuantalFit",
    "QuantalGroups",
    "Report",
    "Screening",
    "Selection",
    "SmoothCurve",
    "acceptance_chance",
    "aliases",
    "average_v50",
    "basis",
    "basis_regression",
    "bayes_glmm",
    "box_behnken",
    "cdf_mixture",
    "central_composite",
    "compare",
    "compare_curves",
    "compare_profile",
    "contrast_power",
    "coverage",
    "datasets",
    "design_problem",
    "difference_matrix",
    "dixon_mood",
    "exercises",
    "explore",
    "factorial",
    "gee",
    "glm",
    "glmm",
    "kernel_regression",
    "lm",
    "lmm",
    "local_logistic",
    "mean_variance",
    "multinomial",
    "nls",
    "ordinal",
    "plan_coverage",
    "plans",
    "plots",
    "pool",
    "power",
    "pspline",
    "published",
    "quantal",
    "quantal_by",
    "read_table",
    "relative_potency",
    "report",
    "screen",
    "shots_needed",
    "simulate_test",
    "smoothing_spline",
    "widgets",
]

_LATE = {"explore": "qrwidgets.widgets", "report": "qrwidgets.reporting.build", "Report": "qrwidgets.reporting.build"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that fitting a model imports neither matplotlib nor ipywidgets.
    if name in ("plots", "widgets"):
        return importlib.import_module(f"qrwidgets.{name}")
    if name in _LATE:
        return getattr(importlib.import_module(_LATE[name]), name)
    raise AttributeError(f"module 'qrwidgets' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
