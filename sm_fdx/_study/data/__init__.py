"""Frames, rows, responses and labels, from every kind of input."""
