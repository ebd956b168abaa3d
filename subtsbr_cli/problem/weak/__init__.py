"""Weak rows: each term averaged over smooth windows, with derivatives moved onto the windows."""
