"""A local S3 server. Import the fixture: `from tests.support.s3 import s3_bucket  # noqa: F401`."""

import os
import uuid

import fsspec
import pytest


@pytest.fixture(scope="module")
def s3_bucket():
    """The URL of an empty bucket. The environment, which child processes inherit, leads every S3 client to it."""
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        environment = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in environment.items():
            patch.setenv(name, value)
        try:
            s3 = fsspec.filesystem("s3")
            assert s3.s3.meta.endpoint_url == endpoint  # before the first request
            bucket = f"tickcast-{uuid.uuid4().hex}"
            s3.mkdir(bucket, region_name="eu-west-1")
            yield f"s3://{bucket}"
        finally:
            fsspec.get_filesystem_class("s3").clear_instance_cache()
            server.stop()
