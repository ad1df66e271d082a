"""Every public class and method has a numpydoc docstring that agrees with its signature."""

import importlib
import inspect
import re
from dataclasses import is_dataclass

import pytest

PACKAGES = ["", ".river", ".sktime", ".rules", ".concepts", ".report"]
MODULES = [importlib.import_module("sqensemble" + package) for package in PACKAGES]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}


def sections(documented):
    """Return the text under each heading of a docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return {"Summary": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}


def entries(text):
    """Return the names that a section lists. Each needs a type, and a description below it."""
    listed = re.findall(r"^(\*{0,2}\w+(?:, \w+)*) : .+\n +\S", text, flags=re.MULTILINE)
    return [name.lstrip("*") for names in listed for name in names.split(", ")]


def own_members(kind):
    """Give the public methods and properties that this package, and not a library, defines."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = member.fget if isinstance(member, property) else member
        function = inspect.unwrap(getattr(function, "__func__", function))
        is_ours = inspect.isfunction(function) and function.__module__.startswith("sqensemble")
        if is_ours and not name.startswith("_"):
            yield name, member, function


def faults_of(function, documented):
    found, signature = sections(documented), inspect.signature(function)
    arguments = [name for name in signature.parameters if name not in ("self", "cls")]
    if not found["Summary"].strip() or re.search(r"^\{\w+\}$", "".join(found.values()), re.M):
        yield "has no docstring, or one that was not filled in"
    if (listed := entries(found.get("Parameters", ""))) != arguments:
        yield f"documents {listed}, and takes {arguments}"
    returns = signature.return_annotation not in (None, "None", signature.empty)
    if returns and function is documented and "Returns" not in found:
        yield "has no Returns"


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_agrees_with_the_signature(name):
    public = PUBLIC[name]
    if inspect.isfunction(public):
        assert list(faults_of(public, public)) == []
        return
    if issubclass(public, Warning):
        assert inspect.getdoc(public)
        return
    faults = []
    if public.__init__.__module__.startswith("sqensemble") and not is_dataclass(public):
        faults += faults_of(public.__init__, public)
    if "Examples" not in sections(public):
        faults.append("has no Examples")
    attributes = entries(sections(public).get("Attributes", ""))
    for member_name, member, function in own_members(public):
        if not isinstance(member, property):
            faults += [f"{member_name} {fault}" for fault in faults_of(function, function)]
        elif member_name not in attributes:
            faults.append(f"{member_name} is not among the Attributes")
    assert faults == []
