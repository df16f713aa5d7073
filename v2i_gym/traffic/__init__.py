"""Where the vehicles are. Actions never move them, so each source makes a block of many steps at once.

`source.Traffic` is a task's traffic, `generated` and `recorded` are its two origins, and `readers` parse the files.
"""
