"""Explorers: live pictures with controls, for JupyterLab."""

from qrwidgets.widgets.base import Explorer
from qrwidgets.widgets.basis import BasisExplorer
from qrwidgets.widgets.box_cox import BoxCoxExplorer
from qrwidgets.widgets.choose import explore
from qrwidgets.widgets.coverage import CoverageExplorer
from qrwidgets.widgets.cut_point import CutPointExplorer
from qrwidgets.widgets.design import DesignExplorer
from qrwidgets.widgets.firing_log import LogExplorer
from qrwidgets.widgets.firing_range import RangeExplorer
from qrwidgets.widgets.gauss_newton import GaussNewtonExplorer
from qrwidgets.widgets.glm import GLMExplorer
from qrwidgets.widgets.groups import GroupsExplorer
from qrwidgets.widgets.half_normal import HalfNormalExplorer
from qrwidgets.widgets.leverage import LeverageExplorer
from qrwidgets.widgets.likelihood import LikelihoodExplorer
from qrwidgets.widgets.lots import LotsExplorer
from qrwidgets.widgets.marginal_mean import MarginalMeanExplorer
from qrwidgets.widgets.mixture import MixtureExplorer
from qrwidgets.widgets.posterior import PosteriorExplorer
from qrwidgets.widgets.power import PowerExplorer
from qrwidgets.widgets.shrinkage import ShrinkageExplorer
from qrwidgets.widgets.smoother import SmootherExplorer
from qrwidgets.widgets.v50 import V50Explorer
from qrwidgets.widgets.workbench import Workbench
from qrwidgets.widgets.working_correlation import WorkingCorrelationExplorer

__all__ = [
    "BasisExplorer",
    "BoxCoxExplorer",
    "CoverageExplorer",
    "CutPointExplorer",
    "DesignExplorer",
    "Explorer",
    "GLMExplorer",
    "GaussNewtonExplorer",
    "GroupsExplorer",
    "HalfNormalExplorer",
    "LeverageExplorer",
    "LikelihoodExplorer",
    "LogExplorer",
    "LotsExplorer",
    "MarginalMeanExplorer",
    "MixtureExplorer",
    "PosteriorExplorer",
    "PowerExplorer",
    "RangeExplorer",
    "ShrinkageExplorer",
    "SmootherExplorer",
    "V50Explorer",
    "Workbench",
    "WorkingCorrelationExplorer",
    "explore",
]
