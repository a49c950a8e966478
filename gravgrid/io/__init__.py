"""Files in and out: rasters, safe writing and provenance."""
