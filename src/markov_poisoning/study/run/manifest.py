"""Clearing away the tables and figures of older designs, and nothing else."""

from pathlib import Path

from markov_poisoning.storage import write_text
from markov_poisoning.study.spec.design import Study


def replace_manifest(study: Study, manifest: str, current: list[str]) -> None:
    """List the `current` files, and delete those that only an older design listed.

    The manifest's name holds the design's digest, and all that follows the fits depends on it.
    As it is the only one left, any other design finds none, and so makes its outputs afresh,
    even if Snakemake's own records are lost. exhibits.txt is the part of the list that travels
    with committed results.
    """
    folders = [Path(study.results_folder), Path(study.figures_folder)]
    portable = folders[0] / "exhibits.txt"
    for older in [*Path(manifest).parent.glob("manifest.*.txt"), *folders[0].glob(portable.name)]:
        for path in map(Path, set(older.read_text(encoding="utf-8").splitlines()) - set(current)):
            # A list that was copied from another study names that study's files.
            if ".." not in path.parts and any(map(path.is_relative_to, folders)):
                path.unlink(missing_ok=True)
        older.unlink()
    write_text(portable, "".join(f"{path}\n" for path in current if not path.endswith(".json")))
    write_text(manifest, "".join(f"{path}\n" for path in current))
