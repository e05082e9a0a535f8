"""Failures that are not the input's fault."""


class NoSolution(ValueError):
    """The input is well formed, but the theory has no state for it."""
