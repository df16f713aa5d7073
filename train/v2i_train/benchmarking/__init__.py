"""Benchmarks: who plays, how they score, and the tables and report."""
