"""Baseline correction as a scikit-learn transformer."""

from dataclasses import make_dataclass
from typing import Any, Self

import numpy as np

from .baseline.catalogue import METHODS
from .core.array_source import is_instance, real_array
from .core.arrays import as_source, on_array, prepared
from .core.block import Array
from .core.work import Work
from .errors import needs_extra
from .slide import unwrapped
from .steps.correction import Correction

with needs_extra("sklearn"):
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["BaselineCorrector"]

_PARAMETERS = list(dict.fromkeys(name for method in METHODS.values() for name in method.declared()))
_DEFAULTS = {"method": "asls", **dict.fromkeys([*_PARAMETERS, "baseline_scale", "mz", "workers"])}
# scikit-learn finds parameters in the signature of __init__, which is made here from the table.
_Arguments: Any = make_dataclass(
    "_Arguments",
    [(name, Any, default) for name, default in (_DEFAULTS | {"clip": True}).items()],
    eq=False,
    repr=False,
    kw_only=True,
)


class BaselineCorrector(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, _Arguments):
    """Corrects each row of ``X``. Keywords are those of ``MSIPreprocessor.baseline_correction``.

    A parameter left at None takes the method's default. ``fit`` sets ``method_``, the method
    object that ``transform`` applies.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        given = {name: value for name in _PARAMETERS if (value := getattr(self, name)) is not None}
        step = Correction.of(self.method, self.baseline_scale, self.clip, **unwrapped(given))
        source = as_source(self._checked(X, reset=True), self.mz, -1)
        fitted: Any = prepared([step], source, Work(self.workers))[0]
        self._step, self.method_ = fitted, fitted.method
        return self

    def transform(self, X: Any) -> Any:
        """An array; or, for a pandas DataFrame, one with the same index and columns."""
        check_is_fitted(self)
        spectra = self._checked(X, reset=False)
        corrected = on_array([self._step], spectra, ["values"], self.mz, -1, Work(self.workers))[0]
        if is_instance(X, "pandas", "DataFrame"):
            import pandas as pd

            return pd.DataFrame(corrected, X.index, X.columns, copy=False)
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
