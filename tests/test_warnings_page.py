"""Every warning in the source has a heading in docs/warnings.md, and every heading there quotes a
warning.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
# These modules hand their warnings on as text, so every sentence in them counts unless it is raised
# as an error.
HANDING_ON = (
    "inference/",
    "methods/",
    "results/diagnostics/",
    "results/outliers/running.py",
    "results/prediction/",
    "results/estimate.py",
    "results/filtered.py",
    "results/fitted.py",
    "io/timeindex/grid.py",
    "workflows/many/run.py",
)
# Sentences in those modules that are only a part of a warning or of an error.
PARTS = (
    "R-hat is …",
    "the effective sample size is …",
    "Use more draws and tuning",
    "come where the series is above",
    "If its noise grows with its level",
    "If the noise is larger then",
    "for what happens then",
    "on what happens then",
    "come between … and …",
    "Try a larger bound, a smaller model",
    "Its worker process died",
    "The times are too irregular for a grid",
)


def wording(node):
    """The text of a string, with … for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(
            part.value if isinstance(part, ast.Constant) else "…" for part in node.values
        )
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def messages(node, counts):
    if isinstance(node, ast.Raise) or isinstance(node, ast.Expr) and wording(node.value):
        return
    if text := wording(node):
        if (
            (counts or text.startswith("Warning: "))
            and len(text.split()) > 5
            and text.endswith((".", "…"))
        ):
            yield text
        return
    if isinstance(node, ast.Call):
        called = ast.unparse(node.func)
        counts = not called.endswith("Error") and (
            counts or called.endswith(("warn", "doubts.append"))
        )
    for child in ast.iter_child_nodes(node):
        yield from messages(child, counts)


def source_messages(everywhere):
    for path in (ROOT / "bmem").rglob("*.py"):
        counts = everywhere or path.relative_to(ROOT / "bmem").as_posix().startswith(HANDING_ON)
        yield from messages(ast.parse(path.read_text(encoding="utf-8")), counts)


def quotations():
    headings = re.findall(
        r"^### (.*)", (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    return {
        heading: ".*".join(re.escape(part.strip()) for part in heading.split("…"))
        for heading in headings
    }


def test_every_warning_is_explained():
    patterns = [*quotations().values(), *map(re.escape, PARTS)]
    unexplained = [
        text for text in source_messages(False) if not any(re.search(p, text) for p in patterns)
    ]
    assert not unexplained, "give each a heading in docs/warnings.md:\n" + "\n".join(unexplained)


def test_every_heading_quotes_a_warning():
    source = "\n".join(source_messages(True))
    assert [
        heading for heading, pattern in quotations().items() if not re.search(pattern, source)
    ] == []
