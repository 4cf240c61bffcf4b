"""From a user's own fitted results to one family of tests."""
