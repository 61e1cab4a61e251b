import os
import shutil

import pytest

from tests.deployment import image as images
from tests.deployment.tools import tool
from tests.support.stores import unavailable


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        unavailable("root, for a container's namespaces,")
    for name in ("bwrap", "setpriv", "nsenter"):
        tool(name)
    folder = tmp_path_factory.mktemp("image")
    try:
        yield images.build(folder)
    finally:
        shutil.rmtree(folder)
