"""Pictures of a step. Nothing here is imported until an environment renders."""
