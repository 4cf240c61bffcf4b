"""All that changes a statistic or a reported number after the score."""
