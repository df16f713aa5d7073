"""Users' own agents: functions, objects with `predict`, factories, SB3 zips, and agents under wrappers.

`description` says what the user gave. `external` then makes a policy of it, or `wrapped_player` plays it through its
wrappers. The other modules serve those three.
"""
