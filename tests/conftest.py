"""Settings for the whole test process and its children, the order of the tests, a local S3, and jobs."""

import atexit
import gc
import logging
import os
import shutil
import sys
import tempfile
import uuid

import pytest

_HOME = tempfile.mkdtemp(prefix="discrim-tests-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)

_ACCOUNTS = ("PREFECT_", "AWS_", "AZURE_", "GOOGLE_", "GCSFS_", "FSSPEC_", "DASK_GATEWAY_")

# No test may reach the developer's own Prefect server or cloud account.
for _name in [name for name in os.environ if name.startswith(_ACCOUNTS)]:
    del os.environ[_name]
os.environ.update(
    PREFECT_HOME=os.path.join(_HOME, "prefect"),
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="dummy-key-id",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:0",  # leads nowhere, until `s3_endpoint` starts a server
    AWS_CONFIG_FILE=os.path.join(_HOME, "aws-config"),
    AWS_SHARED_CREDENTIALS_FILE=os.path.join(_HOME, "aws-credentials"),
    # Left to themselves, the drivers of Azure and Google would look for credentials on the network.
    AZURE_STORAGE_ANON="true",
    FSSPEC_GCS='{"token": "anon", "project": "dummy"}',
    NO_GCE_CHECK="true",
    GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT="false",
    STORAGE_EMULATOR_HOST="http://127.0.0.1:0",
)
os.makedirs(os.environ["PREFECT_HOME"])

# Without bytecode, each of the suite's many processes would compile the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# These start servers and clusters. Run last, one of them would keep a core busy while the other had nothing to do.
_SLOWEST = ("tests/flows/test_prefect.py", "tests/deploy/", "tests/faults/", "tests/io/test_scores_table.py")
_ON_DASK = pytest.StashKey[bool]()


def pytest_addoption(parser):
    parser.addoption(
        "--jobs-on",
        choices=["both", "dask", "threads"],
        default="both",
        help="where the `client` fixture sends jobs: with both, a test's first case to Dask and the rest to threads",
    )


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    place = config.getoption("jobs_on")
    functions = set()
    for item in items:
        file = item.nodeid.partition("::")[0]
        # One process takes a whole file, so that what its tests share is made once, and its loops are compiled once.
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(file))
        is_first_case = (file, item.originalname) not in functions
        functions.add((file, item.originalname))
        item.stash[_ON_DASK] = is_first_case if place == "both" else place == "dask"
    items.sort(key=lambda item: not item.nodeid.startswith(_SLOWEST))


def pytest_collection_finish():
    """The libraries' objects live on, and looking among them for garbage takes a good part of each small job."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def s3_endpoint():
    """The address of moto's server on loopback. Processes started after it inherit the address."""
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        yield endpoint
    server.stop()


@pytest.fixture
def s3_bucket(s3_endpoint):
    """The s3:// URL of a new, empty bucket."""
    import boto3

    name = f"test-{uuid.uuid4().hex[:12]}"
    boto3.client("s3", endpoint_url=s3_endpoint).create_bucket(Bucket=name)
    return f"s3://{name}"


@pytest.fixture(scope="session")
def threaded_client():
    from discrim_core.config.cluster import Cluster
    from discrim_core.engine.cluster.connect import connect

    with connect(Cluster(workers=2)) as client:
        yield client


@pytest.fixture
def client(request):
    """Dask, which pickles each task and takes twice as long; or None, which leaves a small job on local threads."""
    return request.getfixturevalue("threaded_client") if request.node.stash[_ON_DASK] else None


@pytest.fixture
def jobs(tmp_path, client):
    from support import Jobs

    return Jobs(tmp_path, client)


@pytest.fixture(params=["interpreted", "compiled"])
def either_loops(request, monkeypatch):
    """Small arrays run through the interpreter. A test that takes this runs them through the compiled loops too."""
    if request.param == "compiled":
        monkeypatch.setattr("discrim_core.native.compiled.INTERPRET_BELOW", 0)
