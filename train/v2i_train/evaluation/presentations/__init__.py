"""The captions, tables and plots of each family of tasks."""
