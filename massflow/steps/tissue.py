"""Finding a slide's tissue: its ions are found and measured, and the table tells."""

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.reductions import window_sums
from ..core.work import Work
from ..errors import held_warnings, warn
from ..features.extraction import Extraction
from ..features.finding import Search, find_features
from ..tables.tissue import no_margin
from .alignment import Alignment


def tissue_mask(data: Dataset, work: Work) -> Array:
    margin = None
    with held_warnings():  # they would be about a table that nobody sees
        # Drift would split an ion into several, each with a region of its own.
        aligned = data if Alignment.step in data.steps_so_far else Alignment().on(data, work)
        if data.layout.points and (ions := find_features([aligned], Search().min_frequency, work)):
            scores = Extraction().measure(aligned, ions, work)._scores
            (margin,) = scores.margins
    if margin:
        return scores.of_pixels["tissue"]
    warn(no_margin([data.name]))
    return window_sums(data, -np.inf, np.inf, work) != 0
