"""Compiled loops. They release the GIL, hold no policy and trust their callers."""
