"""Fits, in four layers: `loss`, `search`, `uncertainty` and `report`."""
