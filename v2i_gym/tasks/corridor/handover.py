"""Which cell serves each vehicle."""

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch


def serve(corridors: RaggedBatch, gain_db: Array, slots: int) -> tuple[RaggedBatch, Array]:
    """Each cell of each corridor as a road of its own, and the order that packs the vehicles cell by cell.

    `gain_db` is (cells, V). Vehicles are admitted in order of falling best gain, each to its strongest cell with room.
    """
    cells = len(gain_db)
    first_cell = corridors.broadcast(np.arange(len(corridors.count)) * cells)
    choice, open_db = gain_db.argmax(axis=0), gain_db
    while True:
        serving = first_cell + choice
        served = RaggedBatch(np.bincount(serving, minlength=cells * len(corridors.count)), slots)
        if served.count.max() <= slots:
            return served, serving.argsort(kind="stable")
        # Each full cell turns away its last in that order, and they all try their next best. As every cell ranks the
        # vehicles alike, this ends where admitting them one by one would.
        crowded = np.flatnonzero(served.count[serving] > slots)
        queue = crowded[np.lexsort((-gain_db[:, crowded].max(axis=0), serving[crowded]))]
        lines = RaggedBatch(served.count[served.count > slots], slots)
        refused = queue[lines.ranges(np.zeros_like(lines.count)) >= slots]
        open_db = open_db.copy()
        open_db[choice[refused], refused] = -np.inf
        choice[refused] = open_db[:, refused].argmax(axis=0)
