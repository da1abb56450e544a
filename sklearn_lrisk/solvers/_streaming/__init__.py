"""One pass over a chunk of a stream, for ``partial_fit``."""
