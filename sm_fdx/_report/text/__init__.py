"""What is said: names, notes and the guarantee, made from the facts of a record."""
