"""From gravimeter readings to observed gravity."""
