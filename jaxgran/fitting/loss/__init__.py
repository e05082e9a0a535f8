"""The first layer of a fit: from a gas and a table to χ², as a pure JAX function."""
