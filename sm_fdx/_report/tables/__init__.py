"""What stands where: the one model of a table, and the three tables that fill it."""
