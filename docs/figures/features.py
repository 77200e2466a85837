"""Makes the picture of docs/areas.md from simulated traces."""

from pathlib import Path

import numpy as np

from massflow.view.integration import plot_integration

IMAGES = Path(__file__).parents[1] / "images"

if __name__ == "__main__":
    minutes = np.linspace(7.0, 7.6, 121)
    peak = np.exp(-(((minutes - 7.3) / 0.035) ** 2))
    backgrounds = np.array([[260], [140], [40]]) * (1 + 1.5 * (minutes - 7.3))
    traces = np.random.default_rng(0).poisson(np.outer([900, 450, 160], peak) + backgrounds)
    ax = plot_integration(minutes, traces, 7.18, 7.42, labels=["M+0", "M+1", "M+2"])
    ax.set_xlabel("retention time (min)")
    ax.figure.savefig(IMAGES / "integration.png", dpi=100)
