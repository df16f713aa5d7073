"""Benchmarks: loading the agents, evaluating them on the same episodes, and writing the tables and the report."""
