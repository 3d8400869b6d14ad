import subprocess

import pytest

from slackwater.testing import Cluster
from tests.ops.console.browser import start_browser
from tests.support import need

USERS = {
    "ann": {"token": "ann-secret"},
    "bob": {"token": "bob-secret"},
    "olga": {"token": "olga-secret", "role": "operator"},
    "copy": {"token": "copy-secret"},
    "fred": {"token": "fred-secret", "role": "feed"},
}


@pytest.fixture(scope="package")
def browser():
    driver = start_browser()
    yield driver
    driver.quit()


@pytest.fixture(scope="package")
def open_cluster():
    """Shared, so each test keeps to a symbol of its own."""
    with Cluster("wall", config={"fees": "iex"}) as cluster:
        yield cluster
        assert "Traceback" not in cluster.log


@pytest.fixture(scope="package")
def guarded_cluster(tmp_path_factory):
    """With users and TLS, on the tape clock."""
    folder = tmp_path_factory.mktemp("tls")
    tls = {"certificate": str(folder / "certificate.pem"), "key": str(folder / "key.pem")}
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", tls["certificate"]]
    command = [need("openssl"), *request.split(), *files, "-keyout", tls["key"]]
    subprocess.run(command, check=True, capture_output=True)
    config = {"users": USERS, "tls": tls, "limits": {"logon_seconds": 3}}
    with Cluster(config=config | {"fix": {"drop_copies": {"copy": ["ann"]}}}) as cluster:
        yield cluster
        assert "Traceback" not in cluster.log
        assert "secret" not in cluster.log
