"""The process that reads one large workbook: pickled arguments on standard input, a table or an error out."""

import pickle
import sys

from stagewise.service.files.confinement import confine
from stagewise.service.files.table import FileError, Table


def _answer() -> Table | FileError:
    from stagewise.service.files import workbook  # Only after `confine`, since it loads numpy.

    try:
        return workbook.read_sheet(*pickle.load(sys.stdin.buffer))
    except FileError as error:
        return type(error)(str(error))  # Without the traceback, which holds on to all that was parsed.


if __name__ == "__main__":
    confine()
    pickle.dump(_answer(), sys.stdout.buffer)
