"""Users' own agents: functions, objects with `predict`, factories, SB3 zips, and agents under wrappers.

`description` says what the user gave. `external` then makes a policy of it, or `wrapped_player` plays it through its
wrappers. `models` holds what is particular to SB3, and `wrappers` what is known of wrappers. An agent is played as the
user declares it: it is never tried out, and no file is looked for.
"""
