import pytest


@pytest.fixture(scope="session")
def lazy_device():
    """The only other device that every build of PyTorch has. It can be started only once."""
    pytest.importorskip("torch._lazy.ts_backend").init()
    return "lazy"
