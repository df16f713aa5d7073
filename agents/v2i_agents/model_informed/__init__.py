"""Networks that know the link: they are told physical quantities, worked out from the observation and the settings.

There is a module for each kind of task, whose `ACTOR` is a `LinkActor`. No input is a solver's output.
"""
