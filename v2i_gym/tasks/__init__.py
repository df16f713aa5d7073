"""The tasks: what an agent observes, what its action does, and what it is scored against.

Each folder is a family of tasks, and has the same six files. The modules beside the folders are what the families
share: `task.Task` is the interface, and `lookup` finds the family of an environment id.
"""
