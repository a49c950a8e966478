"""Where cells lie, on the map and on the ground. No pixel values."""
