"""What turns one pair's losses into the slopes of a species' variables."""
