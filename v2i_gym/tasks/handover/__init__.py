"""One vehicle drives along the corridor, and the agent decides which base station serves it."""
