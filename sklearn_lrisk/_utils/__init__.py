"""Checks of parameters and data, threads, warnings and pickling."""
