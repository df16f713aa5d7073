"""Domain randomisation: drawing settings, and holding every draw in one pair of spaces."""
