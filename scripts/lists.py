"""Prints the table of Stripe's lists, given folders that hold releases of Stripe's SDK.

Usage: lists.py STABLE [PREVIEW...]. Run it through scripts/update-catalogue. Only the stable
release is read.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from stripe_sdk import Sdk

Row = tuple[str, str, str, str]


def rows(sdk: Sdk) -> Iterator[Row]:
    """One row for each type that has a list. Of several, one that needs no parent is preferred."""
    retrieved = sdk.retrieve_paths()
    found: dict[str, Row] = {}
    for path, (name, params) in sorted((sdk.lists() | sdk.lists("/v2/")).items()):
        parent = parent_of(path, params)
        if parent is None and retrieved.get(name) != f"{path}/{{id}}":
            continue
        if name not in found or parent is None:
            query = "?status=all" if "'all'" in params.get("status", "") else ""
            found[name] = name, path + query, paging(path, params), parent or "-"
    yield from found.values()


def parent_of(path: str, params: dict[str, str]) -> str | None:
    """The path of the objects that a list belongs to, or else a parameter that it requires."""
    within = re.match(r"(.*?)/\{", path)
    required = (name for name, annotation in params.items() if "NotRequired" not in annotation)
    return within[1] if within else next(required, None)


def paging(path: str, params: dict[str, str]) -> str:
    if path.startswith("/v2/"):
        return "url"
    if "starting_after" not in params:
        return "none"
    return "created" if "created" in params else "cursor"


def main() -> None:
    sdks = [Sdk(Path(folder)) for folder in sys.argv[1:]]
    versions = " ".join(sdk.version for sdk in sdks)
    print(f"# Generated from Stripe's Python SDK by: scripts/update-catalogue {versions}")
    print("# Columns: object, its list, how that is paged, and the parent that it needs")
    for row in sorted(rows(sdks[0])):
        print(*row, sep="\t")


if __name__ == "__main__":
    main()
