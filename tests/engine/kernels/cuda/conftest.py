from tests.cuda_host.fixtures import cuda, host  # noqa: F401
