"""100,000 synthetic readings, in a network of neighbours and in one with ties at random."""

import gravgrid
from measure import cost_of, gravgrid_command
from surveys import synthetic_survey


def large_networks(folder):
    for ties, loops, spread in ("neighbours", 5000, 30), ("random", 4000, None):
        table, truth, _ = synthetic_survey(loops, 100_000 // loops, 30_000, spread=spread)
        table.to_csv(folder / "readings.csv", index=False)
        options = "--base", f"S0={truth['S0']}", "-o", folder / "gravity.csv"
        cost = cost_of(gravgrid_command("survey", folder / "readings.csv", *options))
        found = (
            gravgrid.read_table(folder / "gravity.csv").set_index("station").gravity.astype(float)
        )
        yield {"ties": ties, "loops": loops, **cost._asdict(), "rms_error": (found - truth).std()}
