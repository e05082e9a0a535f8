"""A Monte Carlo gas: the Boltzmann equation solved with the collision rule alone."""
