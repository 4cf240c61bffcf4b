"""What users hold: the model, its results, and the procedure on their own matrix."""
