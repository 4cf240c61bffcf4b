"""Likelihoods that are not GLMs, as functions of arrays, and their fits under a null hypothesis."""
