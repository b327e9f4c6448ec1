"""The cells of the tables."""

Row = tuple[str, str, str, str, str]
COLUMNS = ["work", "bmem", "other", "ratio", "target"]


def verdict(ratio: float, least: float | None = None, most: float | None = None) -> tuple[str, str]:
    met = ratio >= least if least is not None else ratio <= most
    digits = 0 if ratio >= 20 else 2
    bound = f"≥ {least:.3g}×" if least else f"≤ {most:.3g}×"
    return f"{ratio:,.{digits}f}×", f"{bound}: {'met' if met else '**missed**'}"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.3g} s"
    if seconds >= 1e-3:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds * 1e6:.3g} µs"


def agree(what: str, holds: bool) -> None:
    if not holds:
        raise SystemExit(f"The answers differ, so the times mean nothing: {what}.")
