"""The release number, which stored results record."""

__version__ = "0.1.0"
