"""The checks and notes of a fit. They give notices, and change no number."""
