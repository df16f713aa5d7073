"""The suite: several methods on several tasks, beside the published baselines, in one report."""
