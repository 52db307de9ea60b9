"""The list of a design's tables and figures, by which those of older designs are cleared away."""

from pathlib import Path

from markov_poisoning.storage import write_text


def replace_manifest(manifest: str, current: list[str]) -> None:
    """List the `current` files, and delete those that only an older design listed.

    The manifest's name holds the design's digest, and all that follows the fits depends on it.
    As it is the only one left, any other design finds none, and so makes its outputs afresh,
    even if Snakemake's own records are lost.
    """
    for older in Path(manifest).parent.glob("manifest.*.txt"):
        for path in set(older.read_text(encoding="utf-8").splitlines()) - set(current):
            Path(path).unlink(missing_ok=True)
        older.unlink()
    write_text(manifest, "".join(f"{path}\n" for path in current))
