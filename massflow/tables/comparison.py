"""Which ions differ between groups. The replicates are samples, never pixels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.block import Array
from ..errors import suggestion, warn
from . import frames
from .linear_model import estimable, moderated_fit, q_values
from .view import View

if TYPE_CHECKING:
    from pandas import DataFrame


def log_means(means: Array) -> Array:
    """The log2 of ``(samples, ions)``.

    A zero counts as half of that ion's least mean above zero.
    """
    least = np.min(means, axis=0, where=means > 0, initial=np.inf)
    logs = np.log2(np.where(means <= 0, least / 2, means))
    return np.where(np.isfinite(logs), logs, np.nan)


def _text(value: Any) -> str:
    """A group as a user would type it.

    Pandas turns whole numbers into floats if some are missing.
    """
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


@dataclass(frozen=True)
class Comparison:
    column: str
    reference: Any
    batch: str | None = None

    def _replicates(self, view: View) -> tuple["DataFrame", Array]:
        """A row for each sample in each of its groups; and the row of each pixel, or -1."""
        import pandas as pd

        pixels = frames.of_pixels(view)
        for key in filter(None, [self.column, self.batch]):
            if key not in pixels:
                choices = suggestion(key, map(str, pixels))
                raise ValueError(
                    f"There is no column {key!r} to compare by. Add it to the sample sheet, or to "
                    f"the table's pixels. {choices}"
                )
        keys = {"sample": "sample", "group": self.column, "batch": self.batch or "sample"}
        frame = pd.DataFrame({name: pixels[key].astype(object) for name, key in keys.items()})
        grouped = frame.groupby(list(keys), sort=False)
        units, numbers = grouped.size().reset_index(), grouped.ngroup().fillna(-1).to_numpy(int)
        if left := sorted(map(str, set(frame["sample"].dropna()) - set(units["sample"]))):
            lacking = " or ".join(filter(None, [self.column, self.batch]))
            warn(f"{', '.join(left)}: these samples have no {lacking}, and are not compared.")
        if (twice := units["sample"][units.duplicated(["sample", "group"])]).size:
            raise ValueError(
                f"The sample {twice.iloc[0]} has more than one {self.batch}. Give each of its "
                "measurements a sample name of its own, or leave out the batch."
            )
        return units, numbers

    def _blocks(self, units: "DataFrame") -> dict[str, str]:
        """The columns of ``units`` whose values each get an effect, with the user's name for each.

        Where one sample has several groups, as with regions, each sample is compared with itself.
        """
        paired = {"sample": "sample"} if units["sample"].duplicated().any() else {}
        return paired | ({"batch": self.batch} if self.batch else {})

    def _design(self, units: "DataFrame") -> tuple[Array, list[Any], Array]:
        """The design matrix, the groups of its first columns, and flags for the reference rows."""
        groups = list(dict.fromkeys(units["group"]))
        others = [group for group in groups if _text(group) != _text(self.reference)]
        if len(others) == len(groups):
            choices = suggestion(_text(self.reference), map(_text, groups))
            raise ValueError(f"No sample has the {self.column} {self.reference!r}. {choices}")
        if not others:
            raise ValueError(f"Every sample has the {self.column} {self.reference!r}.")
        columns = [units["group"] == group for group in others] + [np.ones(len(units))]
        for key in self._blocks(units):
            columns += [units[key] == each for each in units[key].unique()[1:]]
        design = np.column_stack(columns).astype(float)
        if not (told := estimable(design)[: len(others)]).all():
            cause, group = self.batch or "sample", others[int(told.argmin())]
            raise ValueError(
                f"The {self.column} {_text(group)} is confounded with the {cause}: no {cause} "
                f"links it to {_text(self.reference)}, so their effects cannot be told apart."
            )
        if len(design) <= np.linalg.matrix_rank(design):
            raise ValueError(
                f"There are no replicates: {units['sample'].nunique()} samples leave nothing from "
                f"which to judge the variance within a {self.column}. Pixels are not replicates. "
                "Give more samples, or a row of the sheet for each section."
            )
        return design, others, design[:, : len(others)].sum(axis=1) == 0

    def _review(self, units: "DataFrame", numbers: Array, slides: Array) -> None:
        """Warns of a design that can be tested, but whose hits may mislead."""
        groups, names = units["group"].factorize()
        for group in np.flatnonzero(np.bincount(groups) == 1):
            warn(
                f"The {self.column} {_text(names[group])} has only one sample, so its variance is "
                "taken from the others. Use at least three in each group."
            )
        pairs = np.unique(slides[numbers >= 0] * len(names) + groups[numbers[numbers >= 0]])
        if len(pairs) == len(np.unique(pairs // len(names))) < units["sample"].nunique():
            warn(
                f"Each slide holds samples of only one {self.column}, and those of one slide are "
                "not independent. The hits may be differences between the slides."
            )

    def _alone(self, units: "DataFrame") -> Array:
        """Flags the replicates that are alone in their batch or pair, and warns of them.

        The effect of that batch fits such a replicate exactly, so it tells nothing of its group.
        """
        alone = np.zeros(len(units), bool)
        for key, name in self._blocks(units).items():
            if (own := ~units[key].duplicated(keep=False).to_numpy() & ~alone).any():
                samples = ", ".join(map(str, units["sample"][own]))
                warn(f"{samples}: with no partner in the same {name}, these add nothing to a test.")
                alone |= own
        return alone

    def of(self, view: View) -> "DataFrame":
        import pandas as pd

        units, numbers = self._replicates(view)
        design, groups, reference = self._design(units)
        self._review(units, numbers, view.owners)
        logs = log_means(view.means(numbers + 1, len(units) + 1)[1:])
        fit, parts = moderated_fit(design, logs), []
        known = ~np.isnan(logs) & ~self._alone(units)[:, None]
        for k, group in enumerate(groups):
            columns = {"group": group, "log2_fold": fit.estimates[k], "p": fit.p[k]}
            columns |= {"q": q_values(fit.p[k]), "n": known[design[:, k] > 0].sum(axis=0)}
            columns |= {"n_reference": known[reference].sum(axis=0)}
            parts.append(pd.DataFrame(columns, pd.Index(view.names, name="name")))
        return pd.concat(parts)

    def sentence(self) -> str:
        batch = f", with the {self.batch} as a covariate" if self.batch else ""
        return (
            f"The samples were grouped by {self.column}, and each group was compared with "
            f"{_text(self.reference)} by a linear model of the log2 of each sample's mean on the "
            f"tissue{batch}. Variances were moderated across the ions (Smyth, 2004), and false "
            "discovery rates are those of Benjamini and Hochberg (1995). A mean of zero was taken "
            "as half of that ion's least mean above zero."
        )
