"""What a user can set, the presets, and their checks. Each family of tasks adds its own settings, in its folder."""
