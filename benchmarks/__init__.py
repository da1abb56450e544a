"""Measurements of speed, memory and accuracy. See doc/performance.rst."""
