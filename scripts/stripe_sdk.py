"""Reads event types and kinds of object out of one release of Stripe's SDK.

The source is parsed, never imported, so that several releases can be read in one
process and none of them needs its dependencies.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path


class Sdk:
    """A release of the `stripe` Python package, unpacked in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        (metadata,) = folder.glob("stripe-*.dist-info")
        self.version = metadata.stem.removeprefix("stripe-")
        self.api_version = constant(self.parse("stripe._api_version"), "CURRENT")

    def thin_types(self) -> dict[str, str | None]:
        """Each thin event type, with the type of its related object if it has one."""
        types = {}
        for module in self.modules("events/_v[0-9]*_event.py"):
            fetch = next(methods(module, "fetch_related_object"), None)
            related = self.object_returned_by(fetch, module) if fetch else None
            types[constant(module, "LOOKUP_TYPE")] = related
        return types

    def snapshot_types(self) -> set[str]:
        """The values of `Event.type`, and what a webhook endpoint may subscribe to."""
        fields = {
            "stripe._event": "type",
            "stripe.params._webhook_endpoint_create_params": "enabled_events",
        }
        types = set()
        for module, field in fields.items():
            for node in ast.walk(self.parse(module)):
                if isinstance(node, ast.AnnAssign) and is_name(node.target, field):
                    types |= {text for text in strings(node.annotation) if "." in text}
        return types

    def retrieve_paths(self) -> dict[str, str]:
        """The path that retrieves each type of object; the plainest, if several do."""
        found: dict[str, list[str]] = {}
        for module in self.modules("**/_*_service.py"):
            for retrieve in methods(module, "retrieve"):
                if name := self.object_returned_by(retrieve, module):
                    paths = (s for s in strings(retrieve) if re.match(r"/v\d/", s))
                    found.setdefault(name, []).extend(paths)
        return {
            name: re.sub(r"\{\w+\}$", "{id}", min(sorted(paths), key=len))
            for name, paths in found.items()
        }

    def includes(self) -> dict[str, list[str]]:
        """The values of `include` that retrieve each type of object, if it takes any."""
        found = {}
        for module in self.modules("v2/**/_*_service.py"):
            for retrieve in methods(module, "retrieve"):
                name = self.object_returned_by(retrieve, module)
                for params in self.imported(module, strings(retrieve.args)):
                    for node in ast.walk(params):
                        if (
                            name
                            and isinstance(node, ast.AnnAssign)
                            and is_name(node.target, "include")
                        ):
                            found[name] = strings(node.annotation)
        return found

    def lists(self, api: str = "/v1/") -> dict[str, tuple[str, dict[str, str]]]:
        """Each list's path, with the type of its objects and each parameter's annotation."""
        found = {}
        for module in self.modules("**/_*_service.py"):
            for method in methods(module, "list"):
                paths = [s for s in strings(method) if s.startswith(api)]
                returned = strings(method.returns) if method.returns else []
                item = re.fullmatch(r"ListObject\[(\w+)\]", "".join(returned))
                home = next(self.imported(module, [item[1]]), None) if item else None
                names = [name for name in strings(method.args) if name.endswith("Params")]
                params = next(self.imported(module, names), None)
                if paths and home and params:
                    found[paths[0]] = constant(home, "OBJECT_NAME"), annotations(params)
        return found

    def retrieved(self) -> dict[str, ast.Module]:
        """Each type of object that can be retrieved, with the module that defines it."""
        found = {}
        for module in self.modules("**/_*_service.py"):
            for retrieve in methods(module, "retrieve"):
                returned = strings(retrieve.returns) if retrieve.returns else []
                if name := self.object_returned_by(retrieve, module):
                    found[name] = next(self.imported(module, returned))
        return found

    def imported(self, module: ast.Module, names: list[str]) -> Iterator[ast.Module]:
        """The modules from which `module` imports any of the names."""
        for node in ast.walk(module):
            if isinstance(node, ast.ImportFrom) and node.module:
                imported = [alias.asname or alias.name for alias in node.names]
                if any(name in imported for name in names):
                    yield self.parse(node.module)

    def object_returned_by(self, method: ast.FunctionDef, module: ast.Module) -> str | None:
        """The `object` of a method's result, or None for a union of several."""
        returned = strings(method.returns) if method.returns else []
        home = next(self.imported(module, returned), None) if len(returned) == 1 else None
        return constant(home, "OBJECT_NAME") if home else None

    def parse(self, module: str) -> ast.Module:
        return parse_file(self.folder / f"{module.replace('.', '/')}.py")

    def modules(self, pattern: str) -> Iterator[ast.Module]:
        for path in sorted((self.folder / "stripe").glob(pattern)):
            yield parse_file(path)


@cache
def parse_file(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes())


def methods(module: ast.Module, name: str) -> Iterator[ast.FunctionDef]:
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef) and node.name == name:
            yield node


def annotations(module: ast.Module) -> dict[str, str]:
    """The annotated fields of a module's first class."""
    first = next(node for node in module.body if isinstance(node, ast.ClassDef))
    return {
        ast.unparse(node.target): ast.unparse(node.annotation)
        for node in first.body
        if isinstance(node, ast.AnnAssign)
    }


def constant(module: ast.Module, name: str) -> str:
    """The string that is first assigned to `name`."""
    for node in ast.walk(module):
        match node:
            case ast.Assign([target], value) | ast.AnnAssign(target, _, value):
                if value and is_name(target, name):
                    return strings(value)[0]
    raise LookupError(f"the SDK's layout has changed: {name} was not found")


def strings(tree: ast.AST) -> list[str]:
    return [
        node.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]


def is_name(node: ast.expr, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name
