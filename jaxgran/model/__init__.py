"""What the user describes: geometry, mixture, state, drive, and their names."""
