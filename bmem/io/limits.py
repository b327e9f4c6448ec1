"""Sizes past which input is refused before any memory is spent on it."""

from bmem.errors import InputError

MAX_LENGTH = 10_000_000
"""Points in one series, gaps included."""

MAX_FILE_BYTES = 250_000_000
"""Bytes in one file; for a compressed file, after unpacking."""

MAX_CELLS = 200_000_000
"""Times multiplied by series in one table, gaps included."""

# Room for titles and notes, beside the rows of the longest series.
_EXTRA_ROWS = 1000


def check_length(length: int) -> None:
    """Refuse a time grid that is too long."""
    if length > MAX_LENGTH:
        raise InputError(
            f"A regular grid over these times needs {length:,} points, and the limit is "
            f"{MAX_LENGTH:,}. Look for a mistyped first or last time, use a shorter span, or "
            "average to a coarser frequency."
        )


def check_rows(rows: int) -> None:
    """Refuse a file with more rows than the longest series and some titles and notes."""
    if rows > MAX_LENGTH + _EXTRA_ROWS:
        raise InputError(
            f"The file has more rows than the limit of {MAX_LENGTH:,}. "
            "Split it, or average to a coarser frequency with pandas and pass the result."
        )


def check_file_size(size: int, name: str) -> None:
    """Refuse a file that is too large."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_FILE_BYTES / 1e6:g} MB. "
            "Split it, or load the columns you need with pandas and pass those."
        )


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table that is too large."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} times by {columns:,} series is more than the limit of {MAX_CELLS:,} cells. "
            "Read fewer series at once."
        )
