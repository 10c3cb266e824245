"""The reference of the Python interface: the names that each public package exports.

Signatures come from the source text, so they do not change with the version of torch or NumPy.
"""

import ast
import inspect
import textwrap
from importlib import import_module
from typing import Any

PACKAGES = {
    "ictp": "What most programs need. [Using a model from Python](../python.md) has examples.",
    "ictp.data": "Reading structures and their labels. See [Training data](../data.md).",
    "ictp.train": "Training, with the [settings](settings.md) of `ictp train`.",
    "ictp.config": "The same [settings](settings.md) as checked records.",
    "ictp.deploy": "Writing and opening [`.pt` files](../../deploy/pt_format.md).",
    "ictp.learn": "From a crystal to a potential. See [Active learning](../active-learning.md).",
    "ictp.select": "Picking frames to label. See [Selecting frames](../selecting.md).",
    "ictp.model": "The trainable model, for [batches](../python.md#batches) and your own loops.",
    "ictp.cartesian": "The [tensors and their products](../mathematics.md#tensors-and-products).",
}
_WIDTH = 88


def api_page() -> list[str]:
    blocks = [
        "# Python API",
        "Energies are in eV and lengths in Å. Bad input raises `ictp.ICTPError`.",
    ]
    shown: dict[int, str] = {}
    for package, purpose in PACKAGES.items():
        module = import_module(package)
        blocks += [f"## {package}", purpose]
        for name in module.__all__:
            item = getattr(module, name)
            blocks.append(f"### {package}.{name}")
            if id(item) in shown:
                blocks.append(f"The same as `{shown[id(item)]}`.")
            elif inspect.isfunction(inspect.unwrap(item)) or _is_ours(item):
                shown[id(item)] = f"{package}.{name}"
                blocks += _describe(item)
            else:
                blocks.append(f"```python\n{name} = {item!r}\n```")
    return blocks


def _is_ours(item: Any) -> bool:
    return inspect.isclass(item) and item.__module__.startswith("ictp.")


def _describe(item: Any) -> list[str]:
    source = inspect.getsource(item)
    node = ast.parse(source).body[0]
    if isinstance(node, ast.FunctionDef):
        return [f"```python\n{_signature(node, node.name)}\n```", *_docstring(node)]
    assert isinstance(node, ast.ClassDef)
    methods = {part.name: part for part in node.body if isinstance(part, ast.FunctionDef)}
    bases = ", ".join(map(ast.unparse, node.bases))
    lines = [f"class {node.name}({bases})" if bases else f"class {node.name}"]
    notes = _docstring(node)
    if item.__module__.startswith("ictp.config."):
        notes.append("Its fields are [settings](settings.md).")
    elif "__init__" in methods:
        lines = [_signature(methods["__init__"], node.name)]
    else:  # a record, whose fields keep their comments
        fields = (part for part in node.body if isinstance(part, ast.AnnAssign))
        text = source.splitlines()
        lines += [line for part in fields for line in text[part.lineno - 1 : part.end_lineno]]
    inherited = {name for base in item.__mro__[1:] for name in vars(base)} - {"forward"}
    members = [
        _member(method)
        for name, method in methods.items()
        if not name.startswith("_") and name not in inherited
    ]
    code = "\n".join(["```python", *lines, "```"])
    return [code, *notes, *(["\n".join(members)] if members else [])]


def _member(method: ast.FunctionDef) -> str:
    decorators = set(map(ast.unparse, method.decorator_list))
    head = f"`{_signature(method, method.name, wrap=False)}`"
    if "property" in decorators:
        head = head.replace("() ->", ":")
    if "classmethod" in decorators:
        head += " (class method)"
    text = " ".join((ast.get_docstring(method) or "").split())
    return (
        f"- {head}\n{textwrap.fill(text, 100, initial_indent='  ', subsequent_indent='  ')}".strip()
    )


def _signature(function: ast.FunctionDef, name: str, wrap: bool = True) -> str:
    given = function.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    parts = list(map(_parameter, given.args, defaults))
    if given.vararg or given.kwonlyargs:
        parts.append(f"*{_parameter(given.vararg)}" if given.vararg else "*")
    parts += map(_parameter, given.kwonlyargs, given.kw_defaults)
    parts += [f"**{_parameter(given.kwarg)}"] if given.kwarg else []
    parts = [part for part in parts if part not in ("self", "cls")]
    returns = function.returns if function.name != "__init__" else None
    result = " -> " + ast.unparse(returns).strip("'") if returns else ""
    line = f"{name}({', '.join(parts)}){result}"
    if wrap and len(line) > _WIDTH:
        return "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){result}"])
    return line


def _parameter(argument: ast.arg, default: ast.expr | None = None) -> str:
    return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")


def _docstring(node: ast.FunctionDef | ast.ClassDef) -> list[str]:
    return [text] if (text := ast.get_docstring(node)) else []
