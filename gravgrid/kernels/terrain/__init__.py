"""The dual-tree engine, its exact yardstick and the sector sampler."""
