"""The last layer of a fit: its result, in the user's names and in words."""
