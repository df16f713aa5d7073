"""Training runs: their settings, the learner, and the folder that a run keeps."""
