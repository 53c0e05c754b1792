import pytest
from hypothesis import settings

from tests.support import Mosquitto, Peco

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def peco(tmp_path):
    """The installed command, working in an empty folder."""
    command = Peco(tmp_path)
    yield command
    command.stop_all()


@pytest.fixture
def mosquitto(tmp_path_factory):
    """Starts a Mosquitto on loopback, with extra configuration lines."""
    servers = []

    def start(*lines):
        servers.append(Mosquitto(tmp_path_factory.mktemp("mosquitto"), lines))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.stop()
