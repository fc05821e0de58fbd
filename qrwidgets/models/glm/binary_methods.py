"""The methods of a fitted GLM that concern yes/no responses and counts."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from qrwidgets.core.arrays import Values
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.glm import classification, doses, goodness, subsets

if TYPE_CHECKING:
    from qrwidgets.models.glm.result import GLMFit


class BinaryMethods:
    """Tests of fit, classification, effective doses and subsets of a `GLMFit`.

    Where outcomes are counted, a row's weight is the number of times that it occurred.
    """

    @property
    def _fit(self) -> "GLMFit":
        return cast("GLMFit", self)

    def lack_of_fit(self, statistic: str = "deviance", by: str | Sequence[str] | None = None) -> goodness.GoodnessOfFit:
        """Test a binomial or count model against one with a mean of its own for each covariate pattern.

        A covariate pattern is a set of rows that have the same predictors and offset.

        Parameters
        ----------
        statistic : {"deviance", "pearson"}
        by : str or list of str, optional
            Further columns that split the patterns, such as one that the model leaves out.

        Returns
        -------
        GoodnessOfFit

        Raises
        ------
        DataError
            If the model has a coefficient for each pattern.
        """
        return goodness.lack_of_fit(self._fit, statistic, by)

    def hosmer_lemeshow(self, groups: int = 10) -> goodness.GoodnessOfFit:
        """Test a binomial model in groups of rising fitted probability. It suits continuous predictors.

        Parameters
        ----------
        groups : int
            They are of about equal size. Equal probabilities are never parted, so there may be fewer.

        Returns
        -------
        GoodnessOfFit
            Pearson's statistic, on 2 degrees of freedom fewer than there are groups.
        """
        return goodness.hosmer_lemeshow(self._fit, groups)

    def pulkstenis_robinson(
        self, statistic: str = "pearson", by: str | Sequence[str] | None = None, df: int | None = None
    ) -> goodness.GoodnessOfFit:
        """Test a binomial model that has both categorical and continuous predictors.

        Each pattern of the categorical ones is split at its median fitted probability.

        Parameters
        ----------
        statistic : {"pearson", "deviance"}
        by : str or list of str, optional
            The categorical columns. By default, the predictors that are text, have two values or stand in C().
        df : int, optional
            By default the number of groups, less 2, less the number of coefficients of the categorical terms.

        Returns
        -------
        GoodnessOfFit
        """
        return goodness.pulkstenis_robinson(self._fit, by, statistic, df)

    def classify(self, cut: float = 0.5, leave_one_out: bool = False) -> classification.Classification:
        """Predict an event wherever the fitted probability exceeds a cut point, and count the outcomes.

        Parameters
        ----------
        cut : float
        leave_one_out : bool
            Judge each case by the fit without it, to one scoring step. This is fairer to new cases.

        Returns
        -------
        Classification
        """
        return classification.roc(self._fit, leave_one_out, "classify")._at(cut)

    def roc(self, leave_one_out: bool = False) -> classification.ROC:
        """Give the ROC curve of a binomial model, its area, and the measures of concordance.

        Parameters
        ----------
        leave_one_out : bool
            As in `classify`. In a small sample this area is too low, as the ordinary one is too high.

        Returns
        -------
        ROC
        """
        return classification.roc(self._fit, leave_one_out)

    def effective_dose(
        self,
        p: Values = 0.5,
        dose: str | None = None,
        at: Any = None,
        level: float = 0.95,
        method: str = "lr",
        side: str = "two-sided",
    ) -> Interval:
        """Give the dose at which the probability of an event is p, with the other predictors held.

        Parameters
        ----------
        p : float or list of float
        dose : str, optional
            A column, needed if the model has several numeric ones. It may enter as itself or as its
            logarithm, and may interact with the others.
        at : dict or DataFrame, optional
            A value of each other predictor, or columns of values.
        level : float
            Confidence level.
        method : {"lr", "fieller", "wald"}
            The likelihood ratio, Fieller's theorem, or the delta method (on the logarithm, if the model is).
            With an estimated dispersion all three widen, and use t.
        side : {"two-sided", "lower", "upper"}

        Returns
        -------
        Interval
            In the dose's units. If several are asked for, every p at the first setting comes first.

        Examples
        --------
        >>> import qrwidgets as qr
        >>> flies = qr.datasets.load("nicotine_toxicity")
        >>> model = qr.glm("killed ~ log(concentration)", flies, family="binomial", trials="exposed")
        >>> round(model.effective_dose(0.9).estimate, 3)
        0.647
        """
        return doses.effective_dose(self._fit, p, dose, at, level, method, side)

    def subsets(self, keep: str | Sequence[str] = (), most: int | None = None) -> pd.DataFrame:
        """Fit every subset of the terms, all to this fit's rows, and test each against this model.

        An interaction appears only with the terms inside it. The p-values take no account of the search.

        Parameters
        ----------
        keep : str or list of str
            Terms that every model must have.
        most : int, optional
            The greatest number of terms in a model.

        Returns
        -------
        pandas.DataFrame
            A row for each model, by size and then from the best: its number of "terms" and its
            "deviance"; the "df" dropped, "chi_square" or "F", and "p_value", as from `test_against`; and
            "aic_change", which is negative where Akaike's criterion prefers the subset.
        """
        return subsets.subsets(self._fit, keep, most)
