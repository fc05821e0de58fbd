"""The base of the fits that have a likelihood, and so information criteria."""

import math

from qrwidgets.models.base.fit import EstimateT, Fit


class LikelihoodFit(Fit[EstimateT]):
    """A fit with a log-likelihood. Its criteria compare models of the same responses, and the lower is better."""

    @property
    def loglik(self) -> float:
        """The log-likelihood."""
        raise NotImplementedError

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 loglik``. As in R, k counts every estimated parameter, variances too.

        It is nan where no likelihood was maximised, as with quasi-likelihood and pseudo-likelihood.
        """
        return 2 * (self._parameters - self.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian criterion, ``k log(n) - 2 loglik``, with k as in `aic`. As in R, n is the fit's `n`."""
        return self._parameters * math.log(self.n) - 2 * self.loglik

    @property
    def _parameters(self) -> float:
        """k; nan if there are no criteria."""
        raise NotImplementedError
