"""The fourth layer of a fit: from a minimum to its errors and intervals."""
