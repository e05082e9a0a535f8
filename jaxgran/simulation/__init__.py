"""Two simulated gases, Monte Carlo and event-driven, which use the collision rule alone."""
