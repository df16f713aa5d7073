"""The figures of the paper's Section VI. Each is computed as a table, and then drawn from that table alone."""
