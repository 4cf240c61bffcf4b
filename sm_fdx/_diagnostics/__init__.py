"""From a fit to the sentences under its summary."""
