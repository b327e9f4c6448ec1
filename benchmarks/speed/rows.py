"""The cells of the tables."""

Row = tuple[str, str, str, str, str]
COLUMNS = ["work", "bmem", "other", "ratio", "target"]


def verdict(ratio: float, least: float | None = None, most: float | None = None) -> tuple[str, str]:
    met = ratio >= least if least is not None else ratio <= most
    return (
        f"{ratio:,.{0 if ratio >= 20 else 2}f}×",
        f"{'≥' if least else '≤'} {least or most:.3g}×: {'met' if met else '**missed**'}",
    )


def duration(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds >= 1
        else f"{seconds * 1e3:.3g} ms"
        if seconds >= 1e-3
        else f"{seconds * 1e6:.3g} µs"
    )


def agree(what: str, holds: bool) -> None:
    if not holds:
        raise SystemExit(f"The answers differ, so the times mean nothing: {what}.")
