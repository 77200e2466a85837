"""Finding a slide's tissue: its ions are found and measured, and the table tells."""

import numpy as np

from ..core.block import Array
from ..core.dataset import Dataset
from ..core.reductions import window_sums
from ..core.work import Work
from ..errors import held_warnings, warn
from ..features.extraction import Extraction
from ..features.finding import Search, find_features
from ..tables.tissue import GIVE_A_MASK, no_margin
from .alignment import Alignment
from .correction import Correction


def tissue_mask(data: Dataset, work: Work) -> Array:
    scores = None
    with held_warnings():  # they would be about a table that nobody sees
        aligned, done = data, data.steps_so_far
        if not data.kind.centroids and Correction.step not in done:
            aligned = Correction.of("auto", clip=False).on(aligned, work)
        if Alignment.step not in done:  # drift would split an ion into several, each with a region
            aligned = Alignment().on(aligned, work)
        if data.layout.points and (ions := find_features([aligned], Search().min_frequency, work)):
            scores = Extraction().measure(aligned, ions, work)._view.scores
    if not (scores and scores.of_slides["outlined"][0]):
        warn(f"{no_margin([data.name])} {GIVE_A_MASK}")
    return scores.of_pixels["tissue"] if scores else window_sums(data, -np.inf, np.inf, work) != 0
