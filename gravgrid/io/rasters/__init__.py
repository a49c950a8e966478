"""Reading DEMs and other grids lazily, from one file or many."""
