"""What the min-max latency families share: one cell, and the corridor."""
