"""The result figures of the paper's Section VI. Each is a table, and a drawing made from that table alone."""
