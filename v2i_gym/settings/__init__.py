"""What a user can set, the presets, and their checks. Each kind of task adds its own settings, in its folder."""
