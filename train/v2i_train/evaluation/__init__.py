"""Evaluation. A benchmark with `vary`, a suite and a sweep's report are all a list of benchmarks.

`run` plays one benchmark, `loop` plays the list, `saving` keeps each one as it ends, and `report` shows them.
`suite` adds the published rivals, and aggregates over the tasks.
"""
