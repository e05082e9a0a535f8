"""The first layer of a fit: each table with its setting, its prediction and its noise."""
