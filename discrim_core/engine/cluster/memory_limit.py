"""`cluster.memory_limit`, in bytes. It lies apart from the cluster, so that `discrim check` need not import one."""

from discrim_core.config.cluster import Cluster
from discrim_core.errors import InputError


def memory_limit(settings: Cluster) -> int:
    """0 for none."""
    if not settings.memory_limit:
        return 0
    from dask.utils import parse_bytes

    try:
        limit = parse_bytes(settings.memory_limit)
    except ValueError:
        limit = -1
    if limit < 100e6:
        raise InputError(
            f"cluster.memory_limit: give a size of 100MB or more, such as 2GB, not {settings.memory_limit!r}."
        )
    return limit
