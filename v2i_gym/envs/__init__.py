"""The environments, single and vector, on one core: episode → frame → score."""
