"""Finds the source of a user's own bidder classes, and imports it afresh for each run."""

import ast
import importlib.util
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from auction.case.bidders.own import importing_from
from clearing.errors import InputError

OUR_PACKAGES = ("auction", "bidders", "clearing")


def own_sources(key: str, module: str, folders: Sequence[Path]) -> tuple[dict[str, Path], bool]:
    """The module, its package and what they import from beside them, by relative path; and whether it is installed."""
    top = module.partition(".")[0]
    if top == "__main__":
        raise InputError(
            f"{key}.type: workers cannot import a class from your script or notebook. Move it to a module."
        )
    if top in OUR_PACKAGES or not all(part.isidentifier() for part in module.split(".")):
        return {}, False
    roots = [*folders, *_import_root(top)]
    root = next((root for root in roots if _files_of(module, root)), None)
    if root is None:
        return {}, False  # loading the case names the fault
    if {"site-packages", "dist-packages"} & set(root.parts) and root not in folders:
        return {path.relative_to(root).as_posix(): path for path in _files_of(module, root)}, True
    found: dict[str, Path] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        beside = next((each for each in (root, *folders) if _files_of(name, each)), root)
        for path in _files_of(name, beside):
            if (relative := path.relative_to(beside).as_posix()) not in found:
                found[relative] = path
                waiting += _imports(path)
    return found, False


@contextmanager
def fresh_modules(folder: Path, names: Collection[str]) -> Iterator[None]:
    """Import the modules among the files `names` from `folder`, whatever this process imported before.

    No run then sees an older version of a class, or what another run left in its module.
    """
    tops = {PurePosixPath(name).parts[0].removesuffix(".py") for name in names if name.endswith(".py")}

    def take_out() -> dict:
        loaded = [name for name in list(sys.modules) if name.partition(".")[0] in tops] if tops else []
        return {name: sys.modules.pop(name) for name in loaded}

    before = take_out()
    try:
        with importing_from(folder):
            yield
    finally:
        take_out()
        sys.modules.update(before)


def _import_root(top: str) -> list[Path]:
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            return [Path(place).parent for place in spec.submodule_search_locations or [spec.origin or ""]]
    return []


def _files_of(module: str, root: Path) -> list[Path]:
    top, path = module.partition(".")[0], root.joinpath(*module.split("."))
    if top in OUR_PACKAGES:
        return []
    in_package = path != root / top and (
        path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()
    )
    if in_package or (root / top / "__init__.py").is_file():
        return sorted((root / top).rglob("*.py"))
    return [file] if (file := root / f"{top}.py").is_file() else []


def _imports(path: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return []  # importing it names the fault
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
