"""The losses of linear models, one in each file."""

__all__: list[str] = []
