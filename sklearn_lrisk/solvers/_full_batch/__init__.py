"""Newton and L-BFGS, inside a proximal method of multipliers."""
