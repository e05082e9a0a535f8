"""From measurements to parameters, with what the data can and cannot tell."""
