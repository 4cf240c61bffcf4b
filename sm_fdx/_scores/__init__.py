"""From null fits and drawn resamples to tiles of statistics."""
