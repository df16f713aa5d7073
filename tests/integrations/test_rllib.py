import ipaddress
import os
import re
import socket
from unittest.mock import patch

import pytest

from v2i_train import local_ray

pytestmark = pytest.mark.integration

LISTENING = """
import os, ray, psutil  # Ray brings its own psutil.
from v2i_train import local_ray
before = os.environ.get("http_proxy")
with local_ray.session(num_cpus=1):
    print(ray.get(ray.remote(ray.util.get_node_ip_address).remote()))
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        print(*(one.laddr.ip for one in process.net_connections() if one.status == "LISTEN"))
assert os.environ.get("http_proxy") == before and not ray.is_initialized()
"""


def test_the_example_learns_with_two_runners(python, checkout, tmp_path):
    printed = python(checkout / "examples" / "rllib_ppo.py", 4, HOME=str(tmp_path))
    returns = [float(text) for text in re.findall(r"steps: return (\S+)", printed)]
    assert len(returns) == 4
    assert returns[-1] > returns[0] + 50
    assert "2 environment runners" in printed


def test_ray_listens_on_loopback_only(python, tmp_path):
    addresses = python("-c", LISTENING, HOME=str(tmp_path)).split()
    assert len(addresses) > 3
    assert all(ipaddress.ip_address(text.removeprefix("::ffff:")).is_loopback for text in addresses)


def test_rays_cloud_detection_reaches_no_server():
    from ray._common.usage import usage_lib

    # Every look-up is caught here, so not even a failing test reaches out.
    with (
        patch.object(socket, "getaddrinfo", side_effect=socket.gaierror) as looked_up,
        patch.dict(os.environ, {"NO_PROXY": "*"} | local_ray.environment()),
    ):
        assert usage_lib.get_cloud_from_metadata_requests() == "unknown"
    looked_up.assert_not_called()
