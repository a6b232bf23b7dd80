"""The names and signatures that programs rely on."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

MODULES = ["", ".datasets", ".experiments", ".metrics", ".plotting", ".preprocessing"]
MODULES += [".sleep"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (import_module(f"sklearn_hetero{suffix}") for suffix in MODULES)
    for name in module.__all__
}


def callables():
    """Yield every public function and class, and the methods that we wrote."""
    for name, value in PUBLIC.items():
        yield name, value
        for member in dir(value) if inspect.isclass(value) else []:
            method = getattr(value, member)
            ours = str(getattr(method, "__module__", "")).startswith("sklearn_hetero")
            if ours and callable(method) and not member.startswith("_"):
                yield f"{name}.{member}", method


def describe(name, value):
    parameters = inspect.signature(value).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return f"{name}{inspect.Signature(bare)}"


def test_names_and_signatures_are_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text(encoding="utf-8")
    assert [describe(*entry) for entry in callables()] == pinned.splitlines()


@pytest.mark.parametrize("name", dict(callables()).keys())
def test_docstrings_match_signatures(name):
    value = dict(callables())[name]
    sections = NumpyDocString(inspect.getdoc(value))
    entries = sections["Parameters"] or sections["Attributes"]
    documented = [n.strip(" *\\") for entry in entries for n in entry.name.split(",")]
    parameters = [n for n in inspect.signature(value).parameters if n != "self"]
    assert sorted(documented) == sorted(parameters)
    assert sections["Examples"] or name not in PUBLIC


def test_the_reference_lists_every_name():
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^   (\w+)$", page, flags=re.MULTILINE))
    assert listed == {name.rpartition(".")[2] for name in PUBLIC}


def test_importing_loads_no_extra():
    imports = "; ".join(f"import sklearn_hetero{suffix}" for suffix in MODULES)
    code = f"{imports}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mne", "matplotlib", "dask", "pooch"} & set(loaded)
