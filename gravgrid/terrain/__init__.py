"""Terrain corrections: labelled arrays in, dask graphs of kernel calls, labelled arrays out."""
