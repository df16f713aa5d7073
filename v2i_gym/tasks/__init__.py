"""What is observed, what an action does, and what it is scored against. Each folder is a kind of task.

`task.Task` is all that the environments, training and the benchmark ask of a kind, and `lookup` finds one.
"""
