"""The ``massflow`` process."""

import gc

from .cli import main


def run() -> None:
    # Dask and Numba make many objects as they load, and nearly none of them is garbage.
    gc.set_threshold(100_000)
    try:
        main(prog_name="massflow")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
