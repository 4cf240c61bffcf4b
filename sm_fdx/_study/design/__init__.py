"""The design's columns, absorbed factors, instruments and hypotheses."""
