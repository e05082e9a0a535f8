"""The Monte Carlo gas: the Boltzmann equation of an endless gas, solved by sampling."""
