"""Files in and out: rasters, tables and outputs."""
