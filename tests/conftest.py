import pytest
from hypothesis import settings

from outside import import_gmsh

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def gmsh():
    """The gmsh module, initialised and quiet."""
    module = import_gmsh()
    module.initialize(readConfigFiles=False, interruptible=False)
    module.option.setNumber("General.Terminal", 0)
    yield module
    module.finalize()
