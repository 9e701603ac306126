"""Prints the table of API v1's objects, given folders that hold releases of Stripe's SDK.

Usage: resources.py STABLE [PREVIEW...]. Run it through scripts/update-catalogue.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from stripe_sdk import Sdk, annotations

# Lists that have the right type, and by the SDK's own comments do not give what a retrieve does.
NOT_THE_SAME = {
    "account": "it lists the connected accounts, and an event comes with the account's own context",
    "apps.install": "what it lists depends on whose key asks",
    "identity.verification_session": "only a retrieve gives a valid `client_secret` and `url`",
    "issuing.card": "only a retrieve expands `number` and `cvc`",
}

PAGING = {"created", "expand", "limit", "starting_after"}

Row = tuple[str, str, str, str]


def rows(sdks: list[Sdk]) -> Iterator[Row]:
    """One row for each type. Lists come from the stable release alone."""
    paths: dict[str, str] = {}
    fields: dict[str, dict[str, str]] = {}
    for sdk in reversed(sdks):
        paths |= sdk.retrieve_paths()
        fields |= {name: annotations(module) for name, module in sdk.retrieved().items()}
    lists = sdks[0].lists()

    for name, path in paths.items():
        if path.startswith("/v1/"):
            filtered = ",".join(filtered_lists(name, fields[name], lists))
            yield name, path, list_of(name, path, lists) or "-", filtered or "-"


def list_of(name: str, path: str, lists: dict[str, tuple[str, dict[str, str]]]) -> str | None:
    """The path and query that list every object of a type, if they can stand for a retrieve."""
    collection = path.removesuffix("/{id}")
    listed, params = lists.get(collection, ("", {}))
    needs_parent = "{" in collection or any("NotRequired" not in own for own in params.values())
    if listed != name or name in NOT_THE_SAME or needs_parent or not params.keys() >= PAGING:
        return None
    return f"{collection}?status=all" if "'all'" in params.get("status", "") else collection


def filtered_lists(
    name: str, fields: dict[str, str], lists: dict[str, tuple[str, dict[str, str]]]
) -> Iterator[str]:
    """The top-level lists that take the id of an object with lists of its own, as `PATH?FILTER`."""
    parameter = name.rpartition(".")[2]
    held = " ".join(own.lower() for own in fields.values() if "ListObject[" in own)
    for path, (listed, params) in sorted(lists.items()):
        # The SDK's class for `radar.value_list_item` is `ValueListItem`.
        is_held = listed.rpartition(".")[2].replace("_", "") in held
        if is_held and "{" not in path and parameter in params:
            yield f"{path}?{parameter}"


def main() -> None:
    sdks = [Sdk(Path(folder)) for folder in sys.argv[1:]]
    versions = " ".join(sdk.version for sdk in sdks)
    print(f"# Generated from Stripe's Python SDK by: scripts/update-catalogue {versions}")
    print("# Columns: object, its retrieve path, its list, and the top-level lists that have")
    print("# the items of the lists within it, each with the filter for its id")
    for row in sorted(rows(sdks)):
        print(*row, sep="\t")


if __name__ == "__main__":
    main()
