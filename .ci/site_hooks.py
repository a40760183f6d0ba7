"""Adds what lies outside docs/ to the site: README, notebooks, commands' help and docstrings."""

import inspect
import io
import logging
import os
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import CoalesceStreamsPreprocessor

import hsphr
from hsphr import cli

ROOT = Path(__file__).parent.parent
OUTSIDE_DOCS = {"index.md": "README.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
EXECUTED = ROOT / "build" / "notebooks"  # written by test_notebooks.py, so that CI runs each once

log = logging.getLogger("mkdocs.hooks")


def on_files(files, config):
    for page, name in OUTSIDE_DOCS.items():
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for path in (ROOT / "examples").glob("*.ipynb"):
        for name, content in notebook_files(path).items():
            files.append(File.generated(config, f"tutorial/{name}", content=content))


def on_page_markdown(markdown, **_):
    for name, generate in {"commands": commands, "python": python_names}.items():
        if (mark := f"<!-- generated: {name} -->") in markdown:
            markdown = markdown.replace(mark, "\n\n".join(generate()))
    # Links that leave docs/ in the repository stay inside the site.
    for page, name in OUTSIDE_DOCS.items():
        markdown = re.sub(rf"\]\(((?:\.\./)*)\.\./{name}", rf"](\g<1>{page}", markdown)
    return markdown


def notebook_files(path):
    """A notebook's page and its pictures, by their names."""
    notebook, note = nbformat.read(path, as_version=4), f"This is `examples/{path.name}`."
    if executed := executed_copy(notebook, EXECUTED / path.name):
        notebook = without_progress_bars(executed)
    else:
        lack = "It has no output here until `pytest .ci/test_notebooks.py` has run."
        (log.warning if os.environ.get("CI") else log.info)("%s: %s", path.name, lack)
        note += f" {lack}"
    exporter = MarkdownExporter(preprocessors=[CoalesceStreamsPreprocessor])
    text, resources = exporter.from_notebook_node(notebook, {"unique_key": path.stem})
    return {f"{path.stem}.md": text.replace("\n", f"\n\n{note}\n", 1), **resources["outputs"]}


def executed_copy(notebook, path):
    """None if there is none, or if the notebook has been edited since."""
    if not path.exists():
        return None
    copy = nbformat.read(path, as_version=4)
    same = [cell.source for cell in copy.cells] == [cell.source for cell in notebook.cells]
    return copy if same else None


def without_progress_bars(notebook):
    """A finished bar is an empty output, which would leave a hole in the text around it."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                out for out in cell.outputs if out.get("data", {}).get("text/html") != ""
            ]
    return notebook


def commands():
    for name in cli.COMMANDS:
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            cli.main([name, "--help"])
        yield f"## hsphr {name}\n\n```text\n{printed.getvalue()}```"


def python_names():
    """For mkdocstrings: the public names, then the classes that only their functions can make."""
    public = {name: getattr(hsphr, name) for name in hsphr.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    yield "## Functions"
    yield from (f"::: hsphr.{name}" for name in functions)
    yield "## Classes"
    yield from (f"::: hsphr.{name}" for name in public if name not in functions)
    for function in functions.values():
        kind = inspect.signature(function).return_annotation
        own = inspect.isclass(kind) and kind.__module__.startswith("hsphr.")
        if own and kind not in public.values():
            path = f"{kind.__module__}.{kind.__name__}"
            yield f"::: {path}\n    options: {{show_root_full_path: false}}"
    yield "## Devices"
    yield "::: instrument.devices"
