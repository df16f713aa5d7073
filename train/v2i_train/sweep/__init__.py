"""Sweeps: a grid of training runs, in local processes or on Ray, and one benchmark report of them all."""
