"""What a data file may hold. A reader refuses a file as soon as it passes one of these."""

from stagewise.service.files.table import FileLimitError

MAX_BYTES = 32 * 2**20
MAX_DECOMPRESSED_BYTES = 256 * 2**20
MAX_WORKBOOK_RATIO = 100
MAX_ROWS = 500_000
MAX_COLUMNS = 10_000
MAX_CELLS = 10_000_000
MAX_NESTING = 50
MAX_ODM_KEYS = 100
MAX_ODM_LABELS = 2_000_000


def check_size(rows: int, columns: int) -> None:
    sizes = (("rows", rows, MAX_ROWS), ("columns", columns, MAX_COLUMNS), ("cells", rows * columns, MAX_CELLS))
    for name, size, limit in sizes:
        if size > limit:
            raise FileLimitError(
                f"The file has more than the limit of {limit:,} {name}. Export fewer visits or fields."
            )


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise FileLimitError(f"The file has more than the limit of {MAX_CELLS:,} cells. Export fewer visits or fields.")


def check_decompressed(size: int) -> None:
    if size > MAX_DECOMPRESSED_BYTES:
        raise FileLimitError(
            f"Decompressed, the file is larger than the limit of {MAX_DECOMPRESSED_BYTES // 2**20} MiB. "
            "Export fewer visits or fields."
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise FileLimitError(f"The file is nested deeper than the limit of {MAX_NESTING} levels. Export it again.")
