"""Lloyd, EM, seeds and starts, under a given spectrum."""
