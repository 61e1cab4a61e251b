"""The two sizes of the soak tests: `make soak` runs the full one, and CI the short one."""

import os

SEED = int(os.environ.get("STAGEWISE_TEST_SEED", 1))


def scaled(short, full):
    return full if os.environ.get("STAGEWISE_TEST_SOAK") == "full" else short
