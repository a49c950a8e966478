"""The reduction formulas that are too slow in NumPy on a large grid."""
