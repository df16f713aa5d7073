"""Our own learnt agents: their networks, and the loading of their weights. Only `recipes` and `fit` need no torch."""
