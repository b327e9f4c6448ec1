"""MkDocs hooks: pages from the notebooks' stored outputs, and mathematics as MathML. Neither needs
a network.
"""

import base64
import html
import json
import re
from collections.abc import Iterator
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
# How the extension `arithmatex` marks a formula.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _output(output: dict, name: str, images: dict[str, bytes]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        file = f"{name}-{len(images) + 1}.png"
        images[file] = base64.b64decode(data["image/png"])
        return f"![The plot that the code above draws]({file})"
    if "text/html" in data:
        # Material styles only those tables that have no class.
        shown = re.sub(
            r'<style scoped>.*?</style>| border="1" class="dataframe"',
            "",
            data["text/html"],
            flags=re.S,
        )
    else:
        shown = f"<pre>{html.escape(data.get('text/plain') or ''.join(output['text']))}</pre>"
    return f'<div class="output">{shown}</div>'


def _paragraphs(notebook: Path, images: dict[str, bytes]) -> Iterator[str]:
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            yield f"```python\n{source}\n```"
            yield from (_output(output, notebook.stem, images) for output in cell["outputs"])
        else:
            yield source.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
    yield f"[Download this notebook]({notebook.name}){{ .md-button download }}"


def on_files(files, config):
    for notebook in sorted(NOTEBOOKS.glob("*.ipynb")):
        images = {}
        page = "\n\n".join(_paragraphs(notebook, images))
        for name, content in {
            f"{notebook.stem}.md": page,
            notebook.name: notebook.read_bytes(),
            **images,
        }.items():
            files.append(File.generated(config, f"tutorials/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """A link to a notebook, which works in the repository, leads to its page on the site."""
    return re.sub(r"\.\./notebooks/([\w-]+)\.ipynb", r"tutorials/\1.md", markdown)


def on_page_content(content, **_):
    def mathml(match):
        tag = match[1]
        latex = html.unescape(match[2])
        formula = convert(latex, display="block" if tag == "div" else "inline")
        formula = formula.replace(
            "<mi>&#x0007E;</mi>", "<mo>&sim;</mo>"
        )  # the converter takes \sim for a letter
        return f'<{tag} class="formula">{formula}</{tag}>'

    return FORMULA.sub(mathml, content)
