"""Prints THIRD-PARTY-NOTICES.txt: the licence files of all that goes into the binary, each text once.

Tools for this read SPDX names and miss NOTICE files, and the Swagger UI inside a crate's archive.
"""

import json
import re
import subprocess
import tarfile
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

IS_NOTICE = re.compile(r"licen[sc]e|copying|notice|copyright|unlicense", re.IGNORECASE)
RULE = "=" * 80
HEADER = """sklar is built from the libraries below, whose licences ask that their notices go with it.
`.ci/notices.py` writes this file from Cargo.lock."""


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def crates() -> list[dict[str, Any]]:
    tree = output("cargo", "tree", "--locked", "--edges=normal,build", "--target=all", "--prefix=none")
    used = {tuple(line.split()[:2]) for line in tree.splitlines()}
    packages = json.loads(output("cargo", "metadata", "--locked", "--format-version=1"))["packages"]
    return [
        crate for crate in packages if crate["source"] and (crate["name"], "v" + crate["version"]) in used
    ]


def of_crate(crate: dict[str, Any]) -> Iterator[tuple[str, str]]:
    name, folder = f"{crate['name']} {crate['version']}", Path(crate["manifest_path"]).parent
    files = sorted(path for path in folder.rglob("*") if IS_NOTICE.match(path.name) and path.is_file())
    for path in files:
        yield name, path.read_text(encoding="utf-8", errors="replace")
    if not files:
        authors = ", ".join(author.split(" <")[0] for author in crate["authors"]) or "its authors"
        yield name, f"Copyright {authors}. Under {crate['license']}, whose text is elsewhere in this file."
    if crate["name"] == "utoipa-swagger-ui-vendored":
        (archive,) = folder.glob("res/v*.zip")
        yield from of_swagger_ui(archive.stem[1:])


def of_swagger_ui(version: str) -> Iterator[tuple[str, str]]:
    """The crate leaves out the notices of what Swagger UI bundles, which its npm package has."""
    with tempfile.TemporaryDirectory() as folder:
        name = output("npm", "pack", "--silent", f"swagger-ui-dist@{version}", f"--pack-destination={folder}")
        with tarfile.open(Path(folder, name.strip())) as archive:
            for member in sorted(archive.getnames()):
                if IS_NOTICE.search(member) and (file := archive.extractfile(member)):
                    yield f"Swagger UI {version}", file.read().decode()


def main() -> None:
    owners: dict[str, set[str]] = defaultdict(set)
    texts: dict[str, str] = {}
    for crate in crates():
        for owner, text in of_crate(crate):
            words = " ".join(text.split())
            owners[words].add(owner)
            texts.setdefault(words, "\n".join(line.rstrip() for line in text.strip("\r\n").splitlines()))
    print(HEADER)
    for words, text in texts.items():
        print("", RULE, *sorted(owners[words]), RULE, "", text, sep="\n")


if __name__ == "__main__":
    main()
