"""Results in a file, and back."""
