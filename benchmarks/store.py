"""Processor time to write one shard, over that of our own writer."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import zarr

from massflow import MSIPreprocessor
from massflow.core.block import Block
from massflow.io.store.shards import ShardedArray

from .measure import best_seconds, has, show
from .spectra import Serum

_PIPELINES = {"zarr": {}, "zarr with zarrs": {"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}}


def run() -> None:
    y = MSIPreprocessor.baseline_correction(Serum(384, 10_000).matrix())[0]
    with tempfile.TemporaryDirectory() as folder:
        array, block = (
            ShardedArray(Path(folder), y.shape, y.dtype, 384, (64, 500), y.shape[1]),
            Block.dense(y),
        )
        Path(folder, "zarr.json").write_text(json.dumps(array.metadata()))

        def ours() -> None:
            with array.replacing(0) as file:
                array.write(file, block, block.values)

        def theirs() -> None:
            zarr.open_array(folder)[:] = y

        for name, settings in _PIPELINES.items():
            if settings and not has("zarrs"):
                continue
            with zarr.config.set(settings):
                slow, fast = best_seconds(theirs, ours, clock=time.process_time)
                assert np.array_equal(zarr.open_array(folder)[:], y)
            note = f"{slow / y.size * 1e9:.1f} and {fast / y.size * 1e9:.1f} ns/point"
            show(name, slow / fast, note=note)
