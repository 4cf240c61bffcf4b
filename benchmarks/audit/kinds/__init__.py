"""Kinds of study. Each draws a design, and leaves the rest to the features."""
