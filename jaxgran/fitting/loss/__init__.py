"""The second layer of a fit: from the trials to χ² of the unknowns."""
