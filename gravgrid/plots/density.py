"""The two views of a density estimate."""

import numpy as np

from gravgrid.plots.figures import Figure
from gravgrid.reduction.density import DensityEstimates


def density_figure(found: DensityEstimates) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    anomaly, effect, height = (found.points[name].to_numpy() for name in found.points)
    density, error = found.parasnis
    left.plot(1000 * effect, anomaly, ".", markersize=3, rasterized=True)
    left.axline((0, 0), slope=density / 1000, color="C1")
    left.set_title(f"Parasnis: {density:.0f} ± {error:.0f} kg/m³")
    left.set(
        xlabel="Topographic effect of 1000 kg/m³ (mGal)",
        ylabel="Free-air anomaly less trend (mGal)",
    )
    density, error = found.nettleton
    trials = density + np.linspace(-600, 600, 121)
    right.plot(trials, [np.corrcoef(anomaly - trial * effect, height)[0, 1] for trial in trials])
    right.axhline(0, color="0.6", linewidth=0.8)
    right.axvline(density, color="C1")
    right.set_title(f"Nettleton: {density:.0f} ± {error:.0f} kg/m³")
    right.set(xlabel="Density (kg/m³)", ylabel="Correlation of the Bouguer anomaly with height")
    return figure
