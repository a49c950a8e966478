"""The fast method, for one batch of targets and one sheet of mass."""
