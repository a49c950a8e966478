"""Writing outputs whole or not at all, and grids in chunks that can be resumed."""
