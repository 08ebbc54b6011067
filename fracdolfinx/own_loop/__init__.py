"""Memory within a time loop that the caller owns."""
