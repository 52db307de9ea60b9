"""This module digests code, so that results are redone when, and only when, their code changes."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).parents[1]
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def digest(*parts: str | bytes) -> str:
    """Return a hash of the parts, as 16 hexadecimal digits."""
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def code_digest(modules: Iterable[str], root: Path = SOURCE, skip: tuple[str, ...] = ()) -> str:
    """Return a digest of our `modules` and of all our modules that they import.

    A module whose name starts with one of `skip` is left out, and its imports are not followed.
    """
    pending, found = list(modules), {}
    while pending:
        module = pending.pop()
        ours = module.startswith("markov_poisoning.") and not module.startswith(skip)
        if ours and module not in found and (path := source_of(module, root)):
            found[module], imports = _parse(path.read_bytes())
            pending.extend(imports)
    return digest(*(found[module] for module in sorted(found)))


def source_digest(path: Path) -> str:
    """Return a digest of one file. In Python, comments, docstrings and layout do not count."""
    content = path.read_bytes()
    try:
        return _parse(content)[0]
    except (SyntaxError, ValueError):
        return digest(content)


def files_digest(folder: Path) -> str:
    """Return a quick digest of every byte under `folder`, for outputs that are cheap to redo."""
    paths = sorted(path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
    return digest(*(path.read_bytes() for path in paths))


def source_of(module: str, root: Path) -> Path | None:
    """Return the file under `root` that defines the module, or None if there is none."""
    base = root.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


@cache
def _parse(source: bytes) -> tuple[str, list[str]]:
    """Return the source's digest, and the absolute names of the modules that it may import."""
    tree = ast.parse(source)
    imports: list[str] = []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            imports.extend(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imports += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False):
            del node.body[0]
    return digest(ast.dump(tree)), imports


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the node and every statement within it, without visiting their expressions."""
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield from _statements(child)
