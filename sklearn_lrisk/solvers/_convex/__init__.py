"""The plan for a convex problem, and the full-batch methods that it chooses from."""
