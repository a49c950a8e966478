"""What is summed: the options, the DEMs, and the sheets of rock and water that they make."""
