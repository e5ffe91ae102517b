"""Jobs on a real Dask Gateway."""

import pytest
from dask_gateway import BasicAuth, Gateway
from faults.job import assert_same_answer, config
from faults.rig import until

from discrim_core import run

# These tests' own Gateway, once closed, tries to close again when it is collected.
pytestmark = pytest.mark.filterwarnings("ignore:Exception ignored in.*Gateway.__del__")


def logged_in(gateway):
    address, login = gateway
    return Gateway(address, auth=BasicAuth(password=login["DASK_GATEWAY__AUTH__KWARGS__PASSWORD"]))


def test_a_cluster_is_launched_and_shut_down(gateway, job, undisturbed):
    address, login = gateway
    cluster = {"class": "dask_gateway.GatewayCluster", "arguments": {"address": address}, "dashboard": True}
    status, messages = job.run(login, cluster=cluster)
    assert status == 0, messages
    assert f"Dask's dashboard: {address}/clusters/" in messages
    assert_same_answer(job.out, undisturbed)
    with logged_in(gateway) as server:
        until(lambda: not server.list_clusters())


def test_a_wrong_password_is_a_message(gateway, job):
    status, messages = job.run(cluster={"class": "dask_gateway.GatewayCluster", "arguments": {"address": gateway[0]}})
    assert status == 1
    assert "Unauthorized" in messages


def test_the_callers_adaptive_cluster_grows_from_nothing(gateway, job, undisturbed):
    with logged_in(gateway) as server, server.new_cluster() as cluster:
        cluster.adapt(minimum=0, maximum=1)
        run(config(job.data, job.out, {"timeout": 120}), cluster.get_client(set_as_default=False))
    assert_same_answer(job.out, undisturbed)
