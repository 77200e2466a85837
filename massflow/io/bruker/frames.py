"""What a run's SQLite file says of its frames. Each frame is a pixel."""

import sqlite3
import struct
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ...core import limits
from ...core.block import Array
from ...errors import FormatError

COPY_AGAIN = "The copy is probably incomplete; copy the whole folder again."
_INTEGERS = ("id", "offset", "peaks", "scans", "sign", "msms", "x", "y", "region")
_COLUMNS = np.dtype([*((name, "i8") for name in _INTEGERS), ("stage_x", "f8"), ("stage_y", "f8")])
# A frame without data has no TimsId, and one without centroids no NumPeaks.
_QUERY = """
    SELECT Id, IFNULL(TimsId, -1), IFNULL(NumPeaks, 0) * (TimsId IS NOT NULL), {scans},
        (Polarity = '+') - (Polarity = '-'), MsMsType,
        XIndexPos, YIndexPos, IFNULL(RegionNumber, 0), MotorPositionX, MotorPositionY
    FROM Frames JOIN MaldiFrameInfo ON Frame = Id ORDER BY Id
"""


@dataclass(frozen=True, eq=False)
class Frames:
    database: Path
    settings: dict[str, str]  # the table GlobalMetadata
    samples: int  # of the digitiser, in a spectrum
    count: int  # of all the frames, also those without a position
    table: Array  # a record of _COLUMNS for each frame; the offset is -1 where it has no data

    @classmethod
    def of(cls, folder: Path) -> Self:
        database = _database(folder)
        name = f"{folder.name}/{database.name}"
        scans = "NumScans" if database.suffix == ".tdf" else "0"
        try:
            with closing(sqlite3.connect(database)) as sql:
                settings = dict(sql.execute("SELECT Key, Value FROM GlobalMetadata"))
                (count,) = sql.execute("SELECT COUNT(*) FROM Frames").fetchone()
                placed = sql.execute("PRAGMA table_info(MaldiFrameInfo)").fetchall()
                rows = sql.execute(_QUERY.format(scans=scans)).fetchall() if placed else []
            table, samples = np.array(rows, _COLUMNS), int(settings["DigitizerNumSamples"])
        except (sqlite3.Error, LookupError, TypeError, ValueError) as error:
            raise FormatError(f"{name} cannot be read ({error}). {COPY_AGAIN}") from None
        if not rows:
            raise FormatError(
                f"{folder.name} is no imaging run: its spectra have no positions. "
                "Convert it to mzML, with ProteoWizard's msconvert."
            )
        limits.require_size(folder.name, len(table), samples)
        frames = cls(database, settings, samples, count, table)
        frames._require_whole()
        return frames

    @property
    def binary(self) -> Path:
        return self.database.with_name(f"{self.database.name}_bin")

    @property
    def has_mobility(self) -> bool:
        return self.database.suffix == ".tdf"

    def _require_whole(self) -> None:
        """Raises if the binary file is too short for its last frame, which starts with its size."""
        size, last = self.binary.stat().st_size, int(self.table["offset"].max())
        if last < 0:
            return
        with self.binary.open("rb") as file:
            file.seek(last)
            head = file.read(4)
        needed = last + (struct.unpack("<I", head)[0] if len(head) == 4 else 4)
        if size < needed:
            raise FormatError(
                f"{self.binary.parent.name}/{self.binary.name} has {size:,} bytes, but "
                f"{self.database.name} needs at least {needed:,}. {COPY_AGAIN}"
            )

    def pixel_size(self) -> dict[str, float | str] | None:
        """The step of the stage between pixels. The file's "spot size" is that of the laser."""
        regions, counts = np.unique(self.table["region"], return_counts=True)
        frames, steps = self.table[self.table["region"] == regions[counts.argmax()]], []
        for side in "xy":
            places, stage = frames[side], frames[f"stage_{side}"]
            if np.ptp(places) and np.isfinite(stage).all():
                steps.append(round(abs(float(np.polyfit(places - places[0], stage, 1)[0])), 1))
        if not steps or not min(steps):
            return None
        return {"x": steps[0], "y": steps[-1], "unit": "micrometer"}


def _database(folder: Path) -> Path:
    for name in ("analysis.tdf", "analysis.tsf"):
        missing = [each for each in (name, f"{name}_bin") if not (folder / each).is_file()]
        if not missing:
            return folder / name
        if len(missing) == 1:
            raise FormatError(f"{folder.name} lacks its {missing[0]}. {COPY_AGAIN}")
    raise FormatError(f"{folder.name} has neither analysis.tdf nor analysis.tsf. {COPY_AGAIN}")
