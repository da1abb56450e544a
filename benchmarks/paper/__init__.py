"""The experiments of the paper. See doc/paper.rst."""
