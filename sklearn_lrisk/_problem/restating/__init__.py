"""The same problem in better coordinates."""
