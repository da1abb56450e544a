"""Linear models under a decreasing spectrum, where the problem is not convex."""
