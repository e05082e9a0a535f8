"""Correcting the theory by a dearer model: one of our simulated gases, or the user's own."""
