import pytest

from rayrcd.runtime import session


@pytest.fixture(scope="session")
def shared_ray():
    """One private Ray for every test that needs actors. `solve` finds it initialised and leaves it so."""
    with session.private():
        yield
