"""Regional and residual: rings, circles, discs and polynomials."""
