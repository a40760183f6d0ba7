"""Which output each of several inputs gets."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.files.wildcards import expanded
from hsphr.jobs.workspace import workspace_of

NAME = "{name}"
_FILE_ENDINGS = (".zarr", ".npz", ".mat", ".h5", ".hdf5", ".tif", ".tiff", ".hdr")


def pair_with_outputs(inputs: Sequence[Path], output: Path) -> list[tuple[Path, Path]]:
    """`output` is the result of a single input, a folder for several, or a pattern with {name}."""
    sources = list({path.resolve(): path for path in expanded(inputs)}.values())
    if len(inputs) == 1 and not sources[0].exists() and {"*", "?"} & set(str(inputs[0])):
        raise HsphrError(f"Nothing matches {inputs[0]}. Check the folder and the pattern.")
    several = len(inputs) > 1 or sources != list(inputs)
    if NAME not in str(output):
        is_file_name = output.name.lower().endswith(_FILE_ENDINGS)
        if len(sources) == 1 and (is_file_name or not several):
            return [(sources[0], output)]
        if is_file_name or output.is_file():
            raise HsphrError(
                f"{len(sources)} inputs cannot all be saved as {output}. Give -o a folder, or a "
                f'pattern such as "results/{NAME}{output.suffix}".'
            )
        output = output / f"{NAME}.zarr"
    outputs = [Path(str(output).replace(NAME, name)) for name in _distinct_names(sources)]
    taken = {path.resolve() for path in sources}
    for path in outputs:
        if path.resolve() in taken:
            raise HsphrError(f"{path} is also an input. Give -o another folder for the results.")
    return list(zip(sources, outputs, strict=True))


def is_whole_but_unreadable(output: Path) -> bool:
    """An export for other programs: it exists only once it is whole, but hsphr cannot open it."""
    is_foreign = output.suffix.lower() in (".tif", ".tiff", ".hdr")
    return is_foreign and output.is_file() and not workspace_of(output).exists()


def _distinct_names(sources: Sequence[Path]) -> list[str]:
    """Each input's stem; where those clash, with its folders before it or its ending after it."""
    paths = [source.resolve() for source in sources]
    depths, endings = [0] * len(paths), _clashing([str(path.with_suffix("")) for path in paths])
    while True:
        names = [_name(*parts) for parts in zip(paths, depths, endings, strict=True)]
        clashes = _clashing(names)
        if not any(clashes):
            return names
        if max(depths) >= max(len(path.parts) for path in paths):
            raise HsphrError(
                f"Two inputs would both be saved as {names[clashes.index(True)]}. Rename one, or "
                "reconstruct them one at a time."
            )
        depths = [depth + clash for depth, clash in zip(depths, clashes, strict=True)]


def _name(path: Path, depth: int, with_ending: bool) -> str:
    folders = path.parts[1:-1][-depth:] if depth else ()
    return "-".join([*folders, path.stem, *([path.suffix[1:]] if with_ending else [])])


def _clashing(names: list[str]) -> list[bool]:
    counts = Counter(name.casefold() for name in names)  # as Windows and macOS compare them
    return [counts[name.casefold()] > 1 for name in names]
