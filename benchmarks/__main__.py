"""``python -m benchmarks [--tiny] [SECTION...]``: by default all but ``goals``, which repeats them.

Keep the machine idle. ``--tiny`` runs each once on little input: it shows that they still work,
and its figures mean nothing.
"""

import importlib
import sys
import time

from . import measure
from .spectra import SERUM

SECTIONS = (
    "calls", "kernels", "avx2", "others", "limits", "releases", "store", "index", "mzml",
    "job", "cubes", "axes", "startup", "recipe", "views", "scaling", "commands", "table",
    "accuracy", "picking", "drift", "real", "tissue", "sections", "windows", "envelopes",
    "maldiquant", "study", "comparison", "looking", "browser", "remote", "goals",
)  # fmt: skip

named = [name for name in sys.argv[1:] if name != "--tiny"]
measure.tiny = "--tiny" in sys.argv
if unknown := [name for name in named if name not in SECTIONS]:
    sys.exit(f"Unknown section {unknown[0]!r}. Choices: {', '.join(SECTIONS)}.")
if not (SERUM.exists() or measure.tiny):
    sys.exit(f"Skipped: the benchmarks run on real spectra, and {SERUM} is absent.")
print(measure.hardware())
for name in named or SECTIONS[: None if measure.tiny else -1]:
    section, began = importlib.import_module(f"{__package__}.{name}"), time.perf_counter()
    print(f"\n{name}: {section.__doc__}", flush=True)
    section.run()
    print(f"  ({time.perf_counter() - began:.0f} s)", flush=True)
