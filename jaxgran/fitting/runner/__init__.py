"""Running the program of a user, and keeping its runs."""
