"""The steps that can be applied to each pixel, and that recipes and histories can name."""

from ..core.step import STEPS, Step, make_step
from .alignment import Alignment
from .blank_subtraction import BlankSubtraction
from .correction import Correction
from .gaps import Gaps
from .normalization import Normalization
from .picking import PeakPicking
from .resampling import Resampling
from .selecting import Select
from .smoothing import Smoothing
from .user_function import UserFunction

__all__ = ["make_step"]

_KINDS: tuple[type[Step], ...] = (
    Select,
    Gaps,
    Resampling,
    BlankSubtraction,
    Correction,
    Smoothing,
    Normalization,
    Alignment,
    PeakPicking,
    UserFunction,
)
STEPS.update({kind.step: kind for kind in _KINDS})
