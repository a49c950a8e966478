"""From observed gravity to anomalies: the formulas, the standards that pick them, and density."""
