"""Neighbours, communities and pieces, for clusters that bend."""
