"""The README's picture: ``python docs/figures/readme.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

from massflow import MSIPreprocessor, open_slide

ROOT = Path(__file__).parents[2]
spectrum = open_slide(ROOT / "data" / "simulated.imzML")[100]
corrected, baseline = MSIPreprocessor.baseline_correction(spectrum, baseline_scale=1)

figure, (before, after) = plt.subplots(1, 2, figsize=(9, 2.4), sharey=True, layout="constrained")
spectrum.plot(before, color="0.55", lw=0.6)
before.plot(spectrum.mz_list, baseline, color="#d55e00", label="ASLS baseline")
before.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
before.set_title("A simulated spectrum", loc="left")
corrected.plot(after, color="#0072b2", lw=0.6).set(ylabel="", ylim=(-20, 650))
after.set_title("After correction", loc="left")
figure.savefig(ROOT / "docs" / "images" / "correction.png", dpi=100)
