"""The bridge from xarray: an array's grid, and its values in windows or at places."""
