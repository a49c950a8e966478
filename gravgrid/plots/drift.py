"""How a survey's meters drifted, and how its setups fit."""

from __future__ import annotations

from pandas import DataFrame

from gravgrid.plots.figures import Figure
from gravgrid.survey.adjusting import survey_setups

_MOST_IN_LEGEND, _MOST_LABELLED = 10, 60  # loops, and setups
_MOST_DRAWN = 200  # loops


def plot_drift(stations: DataFrame) -> Figure:
    """Each loop's drift and tares, with its setups about them, and their residuals below.

    Parameters
    ----------
    stations : pandas.DataFrame
        As `adjust_survey` returned it. Of more than 200 loops, those that fit worst are drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> readings = pd.DataFrame({"station": [*"ABABA"], "time_min": [0, 40, 80, 120, 160]})
    >>> readings["reading"] = [3120.400, 3115.912, 3120.411, 3115.919, 3120.423]
    >>> stations = gravgrid.adjust_survey(readings, {"A": 980_824.0}, tide=False)
    >>> gravgrid.plot_drift(stations).savefig("drift.png")
    """
    setups = survey_setups(stations)
    worst = setups["residual"].abs().groupby(setups["loop"]).max()
    setups = setups[setups["loop"].isin(worst.nlargest(_MOST_DRAWN).index)]
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    for name, loop in setups.groupby("loop", sort=False):
        fitted, label = loop["drift"] + loop["tare"], str(name).removeprefix("the ")
        (line,) = above.plot(loop["hours"], fitted, linewidth=1, label=label.replace("$", r"\$"))
        style = {"color": line.get_color(), "markersize": 4}
        # A setup that nothing checks lies on the line whatever its error.
        is_checked = loop["residual"].abs() > 0
        for axes, values in (above, fitted + loop["residual"]), (below, loop["residual"]):
            axes.plot(loop["hours"][is_checked], values[is_checked], "o", **style)
            axes.plot(loop["hours"][~is_checked], values[~is_checked], "o", mfc="white", **style)
    labelled = setups if len(setups) <= _MOST_LABELLED else setups.iloc[:0]
    for name, *place in labelled[["station", "hours", "residual"]].itertuples(index=False):
        shift = {"xytext": (3, 3), "textcoords": "offset points"}
        below.annotate(name, place, fontsize=7, parse_math=False, **shift)
    if len(worst) <= _MOST_IN_LEGEND:
        above.legend(fontsize=8)
    which = f": the {_MOST_DRAWN} worst of {len(worst):,} loops" if len(worst) > _MOST_DRAWN else ""
    above.set(title=f"Drift{which}", ylabel="Reading less the station's gravity (mGal)")
    below.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    below.set(xlabel="Hours into the loop (open circles: no other setup checks them)")
    below.set(ylabel="Residual (mGal)", ymargin=0.15)
    return figure
