"""What the solvers minimise: access to X, losses, objectives and certificates."""
