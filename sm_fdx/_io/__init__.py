"""From people's files to frames."""
