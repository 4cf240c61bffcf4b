"""The table of a paper: outcomes down the side, arms or subgroups across."""
