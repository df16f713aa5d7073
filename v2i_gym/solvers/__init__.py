"""Stage 1 and Stage 2 of the twin-timescale problem."""
