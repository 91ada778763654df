import pytest

from uav_beam_env.importers.flights.track import read_track


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save a log under a name that says nothing of its format."""
    folder = tmp_path_factory.mktemp("logs")

    def save(content):
        path = folder / f"{len(list(folder.iterdir()))}.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(scope="session")
def read(saved):
    return lambda content: read_track(saved(content))
