"""The dual-tree engine, and the sector sampler that reads its pyramid."""
