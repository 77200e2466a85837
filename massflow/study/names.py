"""The names that the user has given to a study's ions, in its list of features."""

from dataclasses import replace

import numpy as np

from ..core.remote import name_of
from ..errors import MassflowWarning, held_warnings, warn
from ..peaks.consensus import nearest
from ..tables.compound import Compound, with_unique_names
from ..tables.compound_list import read_compounds
from .outputs import is_current, state_of
from .record import FEATURES, Record


def names_in(record: Record) -> dict[str, str]:
    """The user's name for each feature that was renamed in ``features.csv``."""
    features = record.choices.features or []
    if state_of(record, FEATURES) != "edited" or not is_current(
        record, FEATURES, [record.choices.key]
    ):
        return {}
    try:
        with held_warnings():
            listed = read_compounds(name_of(record.folder / FEATURES), None)
        mz, named = np.array([feature.mz for feature in features]), list[Compound](features)
        for compound, k in zip(listed, nearest(mz, np.array([c.mz for c in listed])), strict=True):
            if features[k].left <= compound.mz <= features[k].right:  # a spreadsheet may round it
                named[k] = replace(features[k], name=compound.name)
        named = with_unique_names(named)
    except (OSError, ValueError, MassflowWarning) as error:
        warn(f"The names in {FEATURES} are not used: {error}")
        return {}
    if [(c.mz, c.left) for c in listed] != [(f.mz, f.left) for f in features]:
        warn(f"The study keeps its own windows; of the edits in {FEATURES}, it takes the names.")
    return {f.name: c.name for f, c in zip(features, named, strict=True) if f.name != c.name}
