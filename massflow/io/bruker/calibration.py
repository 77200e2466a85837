"""Recalibrations of a run, which Bruker's software keeps in ``calibration.sqlite``."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from ...errors import FormatError, warn
from .frames import Frames

_FILE = "calibration.sqlite"
_REFERENCES = {1: "PositiveReferenceCalibratorId", -1: "NegativeReferenceCalibratorId"}


def unusable(folder: Path, cause: object) -> FormatError:
    return FormatError(
        f"{folder.name}/{_FILE} holds the run's later calibrations, but cannot be used ({cause}). "
        "Copy it again, or move it out of the folder to use the calibration at acquisition."
    )


def latest_calibration(frames: Frames) -> dict[str, Any] | None:
    """The one that Bruker's library applies: the last that covers every frame.

    The library only tells whether it found one, so its choice is repeated here.
    """
    folder = frames.database.parent
    if not (folder / _FILE).is_file():
        return None
    try:
        with closing(sqlite3.connect(folder / _FILE)) as sql:
            sql.row_factory = sqlite3.Row
            states = sql.execute("SELECT * FROM CalibrationState ORDER BY Id DESC").fetchall()
            used = next((dict(state) for state in states if _covers_all(sql, state, frames)), None)
    except (sqlite3.Error, LookupError) as error:
        raise unusable(folder, error) from None
    if states and (used is None or used["Id"] != states[0]["Id"]):
        which = f"number {used['Id']}" if used else "the one at acquisition"
        warn(
            f"The last calibration of {folder.name}, number {states[0]['Id']}, does not cover "
            f"every frame, so Bruker's library uses {which}."
        )
    if used is None:
        return None
    return {"number": used["Id"], "date": used.get("DateTime"), "software": used.get("Source")}


def _covers_all(sql: sqlite3.Connection, state: sqlite3.Row, frames: Frames) -> bool:
    """Whether a calibration covers every frame."""

    def covers(table: str) -> bool:
        query = f"SELECT COUNT(*), MAX(FrameId) FROM {table} WHERE CalibrationState = ?"
        return tuple(sql.execute(query, [state["Id"]]).fetchone()) == (frames.count, frames.count)

    if frames.has_mobility and not covers("TimsCalibrationMapping"):
        return False
    if state["HasFrameCalibrators"]:
        return covers("FrameMzCalibrationMapping")
    return all(state[_REFERENCES[sign]] is not None for sign in set(frames.table["sign"].tolist()))
