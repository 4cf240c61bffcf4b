"""From the user's tables and formula to aligned arrays."""
