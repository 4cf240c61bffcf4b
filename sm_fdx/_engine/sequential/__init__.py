"""The step-down methods, and the 0-1 program that certifies a step."""
