"""The stencil of one tile: which cells it takes, and the tables that sum them."""
