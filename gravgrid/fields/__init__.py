"""From anomalies to maps: gridding, separation, derivatives and levelling."""
