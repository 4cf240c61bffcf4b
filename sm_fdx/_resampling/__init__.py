"""The ways of resampling, each behind one small interface."""
