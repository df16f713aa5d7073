"""A Ray cluster of two nodes on loopback. It prints its address, and ends when its input does.

At a line of input it kills the second node, once that is training.
"""

import os
import sys
import time

from v2i_train import local_ray


def training(process):
    return process.cmdline()[:1] == ["ray::_train_chunk"]


if __name__ == "__main__":
    os.environ.update(local_ray.environment())
    from ray.cluster_utils import Cluster

    import psutil  # isort: skip  # Ray brings its own, so this comes after it.

    cluster = Cluster()
    try:
        _, second = (cluster.add_node(num_cpus=1, include_dashboard=False) for _ in range(2))
        print(cluster.address, flush=True)
        if sys.stdin.readline():
            raylet = psutil.Process(second.all_processes["raylet"][0].process.pid)
            for _ in range(6000):
                if busy := list(filter(training, raylet.children(recursive=True))):
                    busy[0].kill()
                    cluster.remove_node(second, allow_graceful=False)
                    break
                time.sleep(0.01)
            print("killed" if busy else "never busy", flush=True)
            sys.stdin.read()
    finally:
        cluster.shutdown()
