"""The bridge from pandas: what a table's columns hold, and their values in our units."""
