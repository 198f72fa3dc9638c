"""Subclasses of statsmodels' models and results, which override only public members.

They report a fit on a basis in terms of the formula's own columns, predict rows of the long
table, and give NaN for a statistic that would mislead.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import generalized_linear_model
from statsmodels.iolib.summary import Summary
from statsmodels.regression import linear_model

from glmreserve._text import listed
from glmreserve._types import Array
from glmreserve.errors import ModelError
from glmreserve.regression.basis_fit import BasisFit
from glmreserve.regression.cell_rows import CellDesign, is_long_table, no_formula
from glmreserve.warn import ignoring


class GLM(generalized_linear_model.GLM):
    """A GLM that takes its rank and its state from the same model's fit on a basis."""

    def __init__(self, *args: Any, solved: BasisFit | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        if solved is not None:
            twin = solved.results.model
            self.df_model = twin.df_model
            self.df_resid = twin.df_resid
            self.scaletype = twin.scaletype
            self.scale = twin.scale
            self.mu = twin.mu
            self.weights = twin.weights


class _SolvedOnBasis:
    """Least squares that take their rank and their inverse from the same model's fit on a basis."""

    wexog: Array

    def __init__(self, *args: Any, solved: BasisFit | None = None, **options: Any) -> None:
        super().__init__(*args, **options)
        if solved is not None:
            twin = solved.results.model
            self.rank = twin.rank
            self.pinv_wexog = solved.change @ twin.pinv_wexog
            self.normalized_cov_params = solved.covariance
            self.wexog_singular_values = np.linalg.svd(self.wexog, compute_uv=False)


class OLS(_SolvedOnBasis, linear_model.OLS):
    """Ordinary least squares. A summary shows the name of this class."""


class WLS(_SolvedOnBasis, linear_model.WLS):
    """Weighted least squares. A summary shows the name of this class."""


class _QuietSummaries:
    """Summaries that don't warn of the statistics that so few rows leave undefined."""

    def summary(self, *args: Any, **options: Any) -> Any:
        """Summarize the regression. The arguments are those of statsmodels."""
        with np.errstate(all="ignore"), ignoring():
            return super().summary(*args, **options)  # type: ignore[misc]

    def summary2(self, *args: Any, **options: Any) -> Any:
        """Summarize the regression in statsmodels' other layout."""
        with np.errstate(all="ignore"), ignoring():
            return super().summary2(*args, **options)  # type: ignore[misc]


class _WithoutLikelihood:
    """Results with NaN for every statistic that needs a likelihood."""

    llf = llnull = aic = bic = bic_llf = bic_deviance = np.nan


class LogLinkResults(_QuietSummaries, generalized_linear_model.GLMResults):
    """The results of a GLM with a log link. With `cells`, they predict the long table."""

    def __init__(
        self,
        model: Any,
        solved: BasisFit,
        scale: float,
        *,
        use_t: bool = False,
        cells: CellDesign | None = None,
    ) -> None:
        super().__init__(model, solved.coef, solved.covariance, scale, use_t=use_t)
        fitted = solved.results
        self.method = fitted.method
        self.converged = fitted.converged
        self.fit_history = fitted.fit_history
        self.mle_settings = fitted.mle_settings
        self.cell_design = cells
        self.fitted_on_basis = fitted

    def _on_basis(self, *, use_t: bool = False) -> Any:
        """Give the fit on the basis at this scale.

        statsmodels keeps a scale that it was given as an array, which get_prediction can't use.
        """
        fitted = self.fitted_on_basis
        params = np.asarray(fitted.params)
        covariance = np.asarray(fitted.normalized_cov_params)
        return generalized_linear_model.GLMResults(
            fitted.model, params, covariance, self.scale, use_t=use_t
        )

    @cached_property
    def mu(self) -> Array:
        """The fitted means."""
        return np.asarray(self.fitted_on_basis.mu)

    def predict(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        """Predict the means for rows of the design, or for rows of ``fit.cells``."""
        if not is_long_table(exog):
            return super().predict(exog, *args, **options)
        return self._on_cells("predict", exog, args, options)

    def get_prediction(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        """Predict as `predict` does, with standard errors and intervals."""
        if is_long_table(exog):
            return self._on_cells("get_prediction", exog, args, options)
        if exog is None:
            options.setdefault("row_labels", self.model.data.row_labels)
            options.setdefault("offset", self.model.offset)
            on_basis = self._on_basis(use_t=self.use_t)
            return on_basis.get_prediction(on_basis.model.exog, *args, **options)
        return super().get_prediction(exog, *args, **options)

    def _on_cells(
        self, method: str, frame: pd.DataFrame, args: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        """Call a method of the fit on the basis, for rows of the long table with their offset."""
        cells = self.cell_design
        if cells is None:
            raise no_formula()
        rows = cells.locate(frame, method)
        options.setdefault("offset", cells.offset[rows])
        with np.errstate(all="ignore"):
            exog = pd.DataFrame(cells.exog(rows), frame.index)
            return getattr(self._on_basis(), method)(exog, *args, **options)


class QuasiLikelihoodResults(_WithoutLikelihood, LogLinkResults):
    """The results of a GLM that has no likelihood, such as the over-dispersed Poisson."""


class LinearResults(_QuietSummaries, linear_model.RegressionResults):
    """The results of least squares. With a `cell_design`, they predict the long table.

    statsmodels' constructor takes the attributes below as keywords.
    """

    on_basis: Any = None  #: the same fit on a basis, where it was made on one
    cell_design: CellDesign | None = None

    @cached_property
    def fittedvalues(self) -> Array:
        """The fitted responses."""
        if self.on_basis is None:
            return super().fittedvalues
        return self.on_basis.fittedvalues

    @cached_property
    def resid(self) -> Array:
        """The responses less the fitted ones."""
        return self.model.endog - self.fittedvalues

    @cached_property
    def wresid(self) -> Array:
        """The residuals after weighting."""
        return self.model.whiten(self.resid)

    def predict(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        """Predict for rows of the design, or with the offset for rows of ``fit.cells``."""
        if not is_long_table(exog):
            return super().predict(exog, *args, **options)
        cells = self._cells()
        rows = cells.locate(exog, "predict")
        with np.errstate(all="ignore"):
            predicted = self.on_basis.predict(cells.exog(rows)) + cells.offset[rows]
        return pd.Series(predicted, exog.index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        **options: Any,
    ) -> Any:
        """Predict as `predict` does, with standard errors and intervals."""
        offset: Array | float = 0.0
        if is_long_table(exog):
            cells = self._cells()
            rows = cells.locate(exog, "get_prediction")
            design = cells.exog(rows)
            offset = cells.offset[rows]
            usual_weights = cells.weights[rows]
            usual_labels = exog.index
        elif exog is None and self.on_basis is not None:
            design = self.on_basis.model.exog
            usual_weights = self.model.weights
            usual_labels = self.model.data.row_labels
        else:
            with np.errstate(all="ignore"):  # a single row leaves no degrees of freedom
                return super().get_prediction(exog, transform, weights, row_labels, **options)
        weights = usual_weights if weights is None else np.asarray(weights)
        with np.errstate(all="ignore"):
            on_basis = self.on_basis.get_prediction(design)
            return self._prediction(
                on_basis.predicted_mean + offset,
                on_basis.var_pred_mean,
                self.scale / weights,
                usual_labels if row_labels is None else row_labels,
            )

    def summary(self, *args: Any, **options: Any) -> Any:
        """Summarize the regression. The arguments are those of statsmodels."""
        if self.nobs > 1:
            return super().summary(*args, **options)
        return self._summary_of_one_row(*args, **options)

    def _summary_of_one_row(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Any:
        """Summarize without the tests of the residuals, which statsmodels refuses on one row."""
        summary = Summary()
        left = [("Dep. Variable:", None), ("Model:", None)]
        right = [("No. Observations:", None), ("Covariance Type:", [self.cov_type])]
        title = title or f"{type(self.model).__name__} Regression Results"
        with np.errstate(all="ignore"), ignoring():
            summary.add_table_2cols(self, title, left, right, yname, xname)
            summary.add_table_params(self, yname, xname, alpha, self.use_t)
        return summary

    def _cells(self) -> CellDesign:
        """Give the design of the long table, or refuse where there is no formula."""
        if self.cell_design is None:
            raise no_formula()
        return self.cell_design

    def _prediction(self, mean: Array, parameter: Array, process: Array, labels: Any) -> Any:
        """Put means and their two variances in statsmodels' object for intervals."""
        dist = "t" if self.use_t else "norm"
        return linear_model.PredictionResults(mean, parameter, process, self.df_resid, dist, labels)


class OrdinaryResults(LinearResults, linear_model.OLSResults):
    """The results of least squares without weights, which have statsmodels' influence measures."""


class KnownVarianceResults(_WithoutLikelihood, LinearResults):
    """The results of least squares whose weights are the inverse variances, so the scale is 1.

    The variances were estimated from the same data, so the statistics of the overall fit are NaN.
    """

    scale = 1.0
    rsquared = rsquared_adj = fvalue = f_pvalue = np.nan


class ColumnResults(KnownVarianceResults):
    """The results of a regression through the origin, with a slope and a variance by column."""

    column_variance: Array  #: of a response whose regressor and weight are 1
    row_variance: Array  #: of each response in the regression
    power: float  #: of the regressor, in the variance of a response

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        weights: Any = None,
        row_labels: Any = None,
        **options: Any,
    ) -> Any:
        """Predict for rows of the design, with intervals from the variance of each one's column."""
        if is_long_table(exog):
            raise no_formula()
        if exog is None:
            design = self.model.exog
            process = self.row_variance
            usual_labels = self.model.data.row_labels
        else:
            design = np.atleast_2d(np.asarray(exog, dtype=float))
            if design.shape[1] != len(self.params):
                names = listed(self.model.exog_names)
                raise ModelError(f"Give a column for each of {names}, or use fit.predict().")
            with np.errstate(all="ignore"):
                sizes = np.where(design == 0, 0.0, np.abs(design) ** self.power)
            process = sizes @ self.column_variance
            usual_labels = exog.index if isinstance(exog, pd.DataFrame) else None
        if weights is not None:
            process = process / weights
        return self._prediction(
            design @ self.params,
            design**2 @ np.diag(self.cov_params()),
            process,
            usual_labels if row_labels is None else row_labels,
        )
