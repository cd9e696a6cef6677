"""One real Apache Kafka for the whole test run. A test that takes the `broker` fixture is marked and grouped for it."""

import shutil

import pytest

from deploy.broker import Broker, missing_tools

_WITH_ACLS = {  # what has no ACL is open to all
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
}


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Tests share it, so each uses topics of its own, and one that stops it starts it again."""
    from tests.conftest import unavailable  # which imports this module

    if missing := missing_tools() + ["openssl"] * (shutil.which("openssl") is None):
        unavailable(f"Apache Kafka cannot be run: the PATH lacks {' and '.join(missing)}")
    with Broker(tmp_path_factory.mktemp("broker"), secure=True, properties=_WITH_ACLS) as running:
        yield running


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups, and before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in item.fixturenames:
            item.add_marker(pytest.mark.broker)
            item.add_marker(pytest.mark.xdist_group("broker"))
