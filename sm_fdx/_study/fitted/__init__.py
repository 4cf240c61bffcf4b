"""From fitted statsmodels results to data. Nothing else knows statsmodels' model classes."""
