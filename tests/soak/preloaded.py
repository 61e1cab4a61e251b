"""What a server does before it touches its database, done once in the process that servers are forked from."""

import dbos  # noqa: F401

import stagewise.service.cli.serve
import stagewise.storage.postgresql  # noqa: F401
from stagewise.service import examples

examples.warm()
