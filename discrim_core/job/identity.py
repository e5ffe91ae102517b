"""What a job reads: where each input lies, and what tells that it has changed."""

from discrim_core.config.schema import Config
from discrim_core.errors import InputError
from discrim_core.io.databases.address import is_server
from discrim_core.io.readers.sources import Identity, has_changed, identify

Identities = dict[str, Identity]


def input_paths(config: Config) -> dict[str, str]:
    """The inputs that are files or stores."""
    return {name: path for name, path in _inputs(config).items() if not is_server(path)}


def _inputs(config: Config) -> dict[str, str]:
    """A job's fingerprint rests on these names and on their order."""
    train = config.train
    test = config.test
    paths = {
        "train": train.path if train else None,
        "update": train.update if train else None,
        "model": config.model,
        "test": test.path if test and not test.each else None,
        "train.join": train.join if train else None,
        "test.join": test.join if test else None,
    }
    return {name: path for name, path in paths.items() if path}


def identify_inputs(config: Config) -> Identities:
    return {name: identify(path) for name, path in _inputs(config).items()}


def insist_unchanged(config: Config, inputs: Identities) -> None:
    """`inputs` are the identities from before the job read anything."""
    for name, path in _inputs(config).items():
        if has_changed(path, inputs[name]):
            raise InputError(f"{path} changed while the job was reading it. Run again once it is whole.")
