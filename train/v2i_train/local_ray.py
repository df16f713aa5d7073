"""Ray on loopback, with no dashboard, usage statistics or probing of cloud metadata addresses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch


def environment() -> dict[str, str]:
    """The variables for every process that starts a node on this machine. Set them before Ray is imported.

    With them `ray start --address` refuses to add a second node; `ray.cluster_utils.Cluster` can.
    """
    return {
        # Despite its name this holds on Linux too. Without it Ray replaces even a given 127.0.0.1 by the address of a
        # socket that it aims at a public DNS server, and then listens on every interface.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head from `ray start` would still report that its statistics are off.
        "RAY_USAGE_STATS_REPORT_URL": "",
        # Where Ray counts TPU chips, it asks Google's metadata server about them.
        "RAY_OVERRIDE_RESOURCES": '{"TPU": 0, "neuron_cores": 0}',
        # The head asks three clouds' metadata servers where it runs, even with statistics and dashboard off, and
        # has no switch for that. A proxy with no host fails such plain HTTP requests before they get a socket.
        "http_proxy": "http://",
        "no_proxy": "localhost,127.0.0.1",
    }


@contextmanager
def session(address: str = "local", **options: Any) -> Iterator[None]:
    """Run Ray for the length of a `with` block: on loopback only, with no dashboard, statistics or cloud probes.

    By default, Ray finds its address with a socket aimed at a public DNS server, listens on every interface, starts a
    dashboard, and reports usage statistics from clusters. It also asks three clouds' metadata servers where it runs,
    and one about TPUs. To stop those requests, the counts of TPU and Neuron chips are set to 0, and Ray's processes get
    an `http_proxy` with no host. So plain HTTP fails in your own code within the block, too. HTTPS is unaffected.

    Args:
        address: `"local"` starts a Ray of its own. `"auto"` or `"HOST:PORT"` joins a running cluster.
        **options: Keywords of `ray.init`.

    Yields:
        Nothing. Ray is shut down when the block ends.

    Raises:
        ImportError: If the extra `ray` is not installed.
        ConnectionError: If there is no cluster at the address.

    Example:
        >>> from v2i_train.local_ray import session
        >>> with session(num_cpus=1):
        ...     import ray
        ...     ray.get(ray.put(2))
        2
    """
    with patch.dict(os.environ, environment()):
        import ray

        # Ray reads this variable once, and may have been imported already.
        with patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False):
            ray.init(address, include_dashboard=False, **options)
            try:
                yield
            finally:
                ray.shutdown()
