"""Pictures of a step. Pillow and pygame are imported only once an environment renders."""
