"""Prints the fields of API v1's objects, given folders that hold releases of Stripe's SDK.

Usage: fields.py STABLE [PREVIEW...]. Run it through scripts/update-catalogue.
src/stripe/fields.rs reads the table, and explains its notation.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

from stripe_sdk import Sdk, constant, strings

# The SDK converts a decimal from the text that the API sends.
SCALARS = {"str": "s", "Decimal": "s", "int": "i", "float": "d", "bool": "b"}

Fields = dict[str, str]


class Table:
    """The shapes that can be reached from the objects that have been added."""

    def __init__(self) -> None:
        self.shapes: dict[str, Fields] = {}

    def add(self, sdk: Sdk, module: ast.Module) -> str:
        """Adds the object that a module defines, unless it is there already. Returns its name."""
        name = constant(module, "OBJECT_NAME")
        if name not in self.shapes:
            # Objects refer to each other in circles.
            self.shapes[name] = {}
            self.shapes[name] = Reader(self, sdk, module).fields(name, next(classes(module)))
        return name


class Reader:
    """Turns the annotations of one module into the table's notation."""

    def __init__(self, table: Table, sdk: Sdk, module: ast.Module) -> None:
        self.table, self.sdk, self.module = table, sdk, module

    def fields(self, shape: str, owner: ast.ClassDef) -> Fields:
        return {
            node.target.id: self.content(node.annotation, f"{shape}/{node.target.id}", owner)
            for node in owner.body
            if isinstance(node, ast.AnnAssign)
            and isinstance(node.target, ast.Name)
            and not node.value
        }

    def content(self, annotation: ast.expr, place: str, owner: ast.ClassDef) -> str:
        match annotation:
            case ast.Subscript(ast.Name("Optional"), ast.Subscript(ast.Name("ListObject"), items)):
                return f"+{self.objects(items)}"
            case ast.Subscript(ast.Name("Optional"), inner):
                return self.content(inner, place, owner)
            case ast.Subscript(ast.Name("ListObject"), items):
                return f"*{self.objects(items)}"
            case ast.Subscript(ast.Name("ExpandableField"), target):
                return f">{self.objects(target)}"
            case ast.Subscript(ast.Name("List"), item):
                return f"[{self.content(item, place, owner)}"
            case ast.Subscript(ast.Name("Dict" | "UntypedStripeObject")):
                return "{"
            case ast.Subscript(ast.Name("Literal"), values):
                return "s" if strings(values) else "?"
            case ast.Subscript(ast.Name("Union"), ast.Tuple(choices)):
                contents = {self.content(choice, place, owner) for choice in choices}
                if all(content.startswith("{") for content in contents):
                    return f"{{{self.objects(annotation)}"
                return contents.pop() if len(contents) == 1 else "?"
            case ast.Name(name) if name in SCALARS:
                return SCALARS[name]
            case ast.Name(name):
                nested = next((own for own in classes(owner) if own.name == name), None)
                return self.nested(place, nested) if nested else "?"
            case ast.Constant(str()):
                return f"{{{self.objects(annotation)}"
        return "?"

    def nested(self, place: str, owner: ast.ClassDef) -> str:
        """To keep the table small, a hash is described only if it leads to another object."""
        fields = self.fields(place, owner)
        if all(content.lstrip("[") in ("{", "?", *SCALARS.values()) for content in fields.values()):
            return "{"
        self.table.shapes[place] = fields
        return "."

    def objects(self, annotation: ast.expr) -> str:
        homes = self.sdk.imported(self.module, strings(annotation))
        own = [self.module] if next(classes(self.module)).name in strings(annotation) else []
        return "|".join(sorted({self.table.add(self.sdk, home) for home in [*homes, *own]}))


def classes(tree: ast.Module | ast.ClassDef) -> Iterator[ast.ClassDef]:
    return (node for node in tree.body if isinstance(node, ast.ClassDef))


def main() -> None:
    sdks = [Sdk(Path(folder)) for folder in sys.argv[1:]]
    table = Table()
    # The stable release goes first, so a preview describes only the objects that it alone has.
    for sdk in sdks:
        paths = sdk.retrieve_paths()
        for name, module in sdk.retrieved().items():
            if paths[name].startswith("/v1/"):
                table.add(sdk, module)
    versions = " ".join(sdk.version for sdk in sdks)
    print(f"# Generated from Stripe's Python SDK by: scripts/update-catalogue {versions}")
    print("# Columns: an object or a hash within one, its fields (see fields.rs)")
    for shape, fields in sorted(table.shapes.items()):
        print(shape, " ".join(f"{name}:{content}" for name, content in fields.items()), sep="\t")


if __name__ == "__main__":
    main()
