"""Sources of statistics, the single step, and the bounds that a threshold gives."""
