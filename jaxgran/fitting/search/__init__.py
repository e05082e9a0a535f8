"""The third layer of a fit: from χ² to its minima."""
