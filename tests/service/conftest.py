import pytest

from benchmarks.servers import service


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with service(tmp_path_factory.mktemp("store")) as (client, _):
        yield client
