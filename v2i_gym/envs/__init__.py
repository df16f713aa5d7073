"""Adapters from a task to Gymnasium's single and vector environments. They know no kind of task."""
