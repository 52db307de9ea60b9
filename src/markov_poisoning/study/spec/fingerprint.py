"""Digests of code, so that results are redone when, and only when, their code changes."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_SOURCE = Path(__file__).parents[3]


def digest(*parts: str | bytes) -> str:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def code_digest(modules: Iterable[str], root: Path = _SOURCE, skip: tuple[str, ...] = ()) -> str:
    """A digest of `modules` and of all that they import from their own corner of `root`.

    Comments, docstrings and layout do not count. Modules that start with `skip` are left out.
    """
    pending, seen, found = list(modules), set(), {}
    # In a folder of installed packages, their neighbours are libraries, not the user's code.
    installed = root.name in ("site-packages", "dist-packages")
    packages = {module.partition(".")[0] for module in pending}
    while pending:
        module = pending.pop()
        if module in seen or module.startswith(skip):
            continue
        seen.add(module)
        if (not installed or module.partition(".")[0] in packages) and (
            path := source_of(module, root)
        ):
            package = module if path.name == "__init__.py" else module.rpartition(".")[0]
            found[module], imports = _parse(path.read_bytes(), package)
            pending.extend(imports)
    return digest(*(found[module] for module in sorted(found)))


def files_digest(folder: Path) -> str:
    """A quick digest of the sources under `folder`, for outputs that are cheap to redo."""
    paths = sorted(path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
    return digest(*(path.read_bytes() for path in paths))


def source_of(module: str, root: Path) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


@cache
def _parse(source: bytes, package: str) -> tuple[str, list[str]]:
    tree = ast.parse(source)
    imports: list[str] = []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            imports.extend(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: len(package.split(".")) + 1 - node.level]
            base = ".".join(filter(None, [*(parents if node.level else []), node.module]))
            imports.extend([base, *(f"{base}.{alias.name}" for alias in node.names)])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node, clean=False
        ):
            del node.body[0]
    return digest(ast.dump(tree)), [name for name in imports if name and name[0] != "."]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield from _statements(child)
