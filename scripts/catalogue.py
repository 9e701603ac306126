"""Prints the catalogue of event types, given folders that hold releases of Stripe's SDK.

Usage: catalogue.py STABLE [PREVIEW...]. Run it through scripts/update-catalogue.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from stripe_sdk import Sdk

# The SDK does not say what a snapshot event holds, so that is inferred from the event's
# name. These are the names, and beginnings of names, that would mislead or say nothing.
SNAPSHOT_OBJECTS = {
    "account.application.": "application",
    "billing.alert.triggered": "billing.alert_triggered",
    "billing_portal.session.": "billing_portal.session",
    "entitlements.active_entitlement_summary.": "entitlements.active_entitlement_summary",
    "invoice.payment.": "invoice_payment",
    "issuing_settlement.": "issuing.settlement",
    "source.mandate_notification": "source_mandate_notification",
    "source.transaction.": "source_transaction",
}

Row = tuple[str, str, str, str, str, str]


def rows(sdks: list[Sdk]) -> Iterator[Row]:
    """One row for each type. Where releases disagree, the earlier in `sdks` wins."""
    thin: dict[str, str | None] = {}
    paths: dict[str, str] = {}
    snapshot: set[str] = set()
    for sdk in reversed(sdks):
        thin |= sdk.thin_types()
        paths |= sdk.retrieve_paths()
        snapshot |= sdk.snapshot_types()
    includable = [sdk.includes() for sdk in sdks]
    available = sdks[0].thin_types().keys() | sdks[0].snapshot_types()

    for name in thin.keys() | snapshot:
        payload = "thin" if name in thin else "snapshot"
        channel = "ga" if name in available else "preview"
        related = thin[name] if name in thin else snapshot_object(name, thin, paths)
        # An upcoming invoice does not exist yet, so nothing retrieves it.
        path = paths.get(related) if related and name != "invoice.upcoming" else None
        includes = {field for own in includable for field in own.get(related or "", [])}
        yield name, payload, channel, related or "-", path or "-", ",".join(sorted(includes)) or "-"


def snapshot_object(name: str, thin: dict[str, str | None], paths: dict[str, str]) -> str | None:
    """The type of a snapshot event's `data.object`, or None if it varies."""
    for beginning, known in SNAPSHOT_OBJECTS.items():
        if name.startswith(beginning):
            return known
    subject = subject_of(name)
    siblings = (thin[t] for t in sorted(thin) if subject_of(t) == f"v1.{subject}")
    # `issuing_card.created` is about an `issuing.card`.
    namesakes = (n for n in (subject, subject.replace("_", ".", 1)) if n in paths)
    return next(filter(None, (thin.get(f"v1.{name}"), *namesakes, *siblings)), None)


def subject_of(name: str) -> str:
    return name.rpartition(".")[0]


def main() -> None:
    sdks = [Sdk(Path(folder)) for folder in sys.argv[1:]]
    versions = " ".join(sdk.version for sdk in sdks)
    print(f"# api_version\t{sdks[0].api_version}")
    print(f"# Generated from Stripe's Python SDK by: scripts/update-catalogue {versions}")
    print(
        "# Columns: type, payload, channel, related object's type, its retrieve path, its includes"
    )
    for row in sorted(rows(sdks)):
        print(*row, sep="\t")


if __name__ == "__main__":
    main()
