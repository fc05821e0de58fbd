"""What a GLM's residuals say of its link and its family, in words."""

import math

from qrwidgets.display import number
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.glm.influence import overdispersed, spread_trend
from qrwidgets.models.glm.result import GLMFit


def verdicts(fit: GLMFit) -> list[str]:
    """Say in words what the pictures of the link and the family show."""

    def shown(p: float) -> str:
        return "p < 0.001" if p < 0.001 else f"p = {number(p, 2)}"

    bent = False
    try:
        p = fit.link_test().p_value
        bent = p < 0.05
        notes = [f"The residuals {'bend' if bent else 'show no clear bend'} ({shown(p)})."]
    except NoEstimateError as error:
        notes = [str(error)]
    correlation, p = spread_trend(fit)
    if fit.family in ("binomial", "poisson") and fit.dispersion == 1 and overdispersed(fit):
        ratio = number(fit.pearson / fit.df_residual, 3)
        notes = [
            f"The responses vary {ratio} times as much as this model allows. Estimate the dispersion, then look again."
        ]
    elif bent:
        notes.append("Try another link, or add a term, before you judge the family.")
    elif p < 0.05:
        grow, faster = ("grow", "faster") if correlation > 0 else ("shrink", "more slowly")
        notes.append(
            f"Residuals {grow} as the mean grows ({shown(p)}): the variance rises {faster} than this family's."
        )
    elif not math.isnan(p):
        notes.append(f"The size of the residuals shows no clear trend ({shown(p)}).")
    if fit._dispersion_method == "ml" and fit.df_residual < 0.8 * fit.n:
        notes.append(
            f"Maximum likelihood divides by {fit.n} rows, not by {fit.df_residual} degrees of freedom, so "
            "these standard errors and p-values are too small."
        )
    return notes
