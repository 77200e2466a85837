"""Baseline correction as a scikit-learn transformer."""

from __future__ import annotations

from dataclasses import fields, make_dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .baseline.catalogue import METHODS
from .baseline.method import Method
from .core.array_source import is_instance, real_array
from .core.arrays import as_source, on_array, prepared_for
from .core.block import Array
from .core.work import Work
from .errors import needs_extra
from .slide import unwrapped
from .steps.correction import Correction

with needs_extra("sklearn"):
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["BaselineCorrector"]

_PARAMETERS: dict[str, Any] = {f.name: f.type for each in METHODS.values() for f in fields(each)}
# scikit-learn finds parameters in the signature of __init__, which is made here from the table.
_Arguments: Any = make_dataclass(
    "_Arguments",
    [
        ("method", str | Method, "asls"),
        *((name, kind | None, None) for name, kind in _PARAMETERS.items()),
        ("baseline_scale", float | None, None),
        ("mz", "ArrayLike | None", None),
        ("workers", int | None, None),
        ("clip", bool, True),
    ],
    eq=False,
    repr=False,
    kw_only=True,
)


class BaselineCorrector(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, _Arguments):
    """Baseline correction as a scikit-learn transformer, for ``Pipeline`` and ``GridSearchCV``.

    It needs the extra ``sklearn``. Each row of ``X`` is one spectrum.

    Parameters
    ----------
    method, baseline_scale, clip, workers
        As for ``MSIPreprocessor.baseline_correction``.
    mz : array_like, optional
        The m/z of each column; by default the sample index.
    {names}
        The parameters of the classes in ``massflow.baseline``. None takes the method's default.

    Attributes
    ----------
    method_ : method object
        What ``fit`` has set, and ``transform`` applies.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import Normalizer
    >>> from massflow.sklearn import BaselineCorrector
    >>> model = make_pipeline(BaselineCorrector(method="rubberband"), Normalizer("l1"))
    >>> model.fit_transform([[10, 20, 40, 10]])
    array([[0.  , 0.25, 0.75, 0.  ]])
    """

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Check the parameters; with ``method="auto"``, learn from these spectra.

        Parameters
        ----------
        X : array_like
            ``(spectra, points)``. NaN is a gap.
        y : optional
            Ignored.

        Returns
        -------
        BaselineCorrector
            Itself.

        Examples
        --------
        >>> from massflow.sklearn import BaselineCorrector
        >>> BaselineCorrector(method="tophat", m=2).fit(np.ones((3, 9))).method_
        TopHat(m=2)
        """
        given = {name: value for name in _PARAMETERS if (value := getattr(self, name)) is not None}
        step = Correction.of(self.method, self.baseline_scale, self.clip, **unwrapped(given))
        source = as_source(self._checked(X, reset=True), self.mz, -1)
        fitted: Any = prepared_for([step], source, Work(self.workers))[0]
        self._step, self.method_ = fitted, fitted.method
        return self

    def transform(self, X: ArrayLike | DataFrame) -> Array | DataFrame:
        """Subtract the baseline of each row.

        Parameters
        ----------
        X : array_like or pandas.DataFrame
            ``(spectra, points)``, with as many points as in ``fit``.

        Returns
        -------
        ndarray or pandas.DataFrame
            A ``DataFrame`` keeps its index and columns.

        Examples
        --------
        >>> from massflow.sklearn import BaselineCorrector
        >>> corrector = BaselineCorrector(method="tophat", m=1).fit(np.ones((3, 5)))
        >>> corrector.transform([[10, 10, 50, 10, 10]])
        array([[ 0.,  0., 40.,  0.,  0.]])
        """
        check_is_fitted(self)
        spectra = self._checked(X, reset=False)
        corrected = on_array([self._step], spectra, ["values"], self.mz, -1, Work(self.workers))[0]
        if is_instance(X, "pandas", "DataFrame"):
            import pandas as pd

            frame: Any = X
            return pd.DataFrame(corrected, frame.index, frame.columns, copy=False)
        return corrected

    def _checked(self, X: Any, reset: bool) -> Array:
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask
            X = real_array(X, "X")
        return validate_data(
            self, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


BaselineCorrector.__doc__ = (BaselineCorrector.__doc__ or "").format(names=", ".join(_PARAMETERS))
