"""``python -m benchmarks [SECTION...]``: every section by default. Keep the machine idle."""

import importlib
import sys

from .measure import hardware
from .spectra import SERUM

SECTIONS = (
    "kernels", "avx2", "others", "limits", "store", "index", "mzml", "job",
    "axes", "startup", "recipe", "views", "scaling", "commands", "table",
    "accuracy", "picking", "drift", "real", "study", "browser", "remote",
)  # fmt: skip

wanted = sys.argv[1:] or SECTIONS
if unknown := [name for name in wanted if name not in SECTIONS]:
    sys.exit(f"Unknown section {unknown[0]!r}. Choices: {', '.join(SECTIONS)}.")
if not SERUM.exists():
    sys.exit(f"Skipped: the benchmarks run on real spectra, and {SERUM} is absent.")
print(hardware())
for name in wanted:
    section = importlib.import_module(f"{__package__}.{name}")
    print(f"\n{name}: {section.__doc__}", flush=True)
    section.run()
