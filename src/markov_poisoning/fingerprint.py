"""Digests of code, so that results are redone when, and only when, their code changes."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).parents[1]
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)


def digest(*parts: str | bytes) -> str:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def code_digest(modules: Iterable[str], root: Path = SOURCE, skip: tuple[str, ...] = ()) -> str:
    """A digest of our `modules` and of those that they import, but for any that start as `skip`."""
    pending, found = list(modules), {}
    while pending:
        module = pending.pop()
        ours = module.startswith("markov_poisoning.") and not module.startswith(skip)
        if ours and module not in found and (path := source_of(module, root)):
            found[module], imports = _parse(path.read_bytes())
            pending.extend(imports)
    return digest(*(found[module] for module in sorted(found)))


def source_digest(path: Path) -> str:
    """Of one file. In Python source, comments, docstrings and layout do not count."""
    content = path.read_bytes()
    try:
        return _parse(content)[0]
    except (SyntaxError, ValueError):
        return digest(content)


def files_digest(folder: Path) -> str:
    """A quick digest of the sources under `folder`, for outputs that are cheap to redo."""
    paths = sorted(path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
    return digest(*(path.read_bytes() for path in paths))


def source_of(module: str, root: Path) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


@cache
def _parse(source: bytes) -> tuple[str, list[str]]:
    """Its digest, and what it may import by absolute names."""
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
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield from _statements(child)
