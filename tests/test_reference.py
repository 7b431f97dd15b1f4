"""Every public name is documented, and docs/reference.md says what the docstrings say."""

import ast
import doctest
import inspect
import runpy

import pytest

import hydroml
from hydroml import extension
from support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/api_reference.py"))
HOMES = {name: module for module in (hydroml, extension) for name in module.__all__}


@pytest.mark.parametrize("name", sorted(HOMES.keys() - SCRIPT["ALIASES"].keys()))
def test_a_public_name_describes_each_parameter_and_has_an_example_that_fits_the_signatures(name):
    thing = getattr(HOMES[name], name)
    described = {key for own in getattr(thing, "__mro__", [thing]) for key in SCRIPT["parameters"](own)}
    assert set(inspect.signature(thing).parameters) <= described
    examples = doctest.DocTestParser().get_examples(SCRIPT["sections"](thing)["Examples"])
    assert examples
    for call in (node for own in examples for node in ast.walk(ast.parse(own.source))):
        called = isinstance(call, ast.Call) and ast.unparse(call.func).removeprefix("hydroml.")
        if called in HOMES:
            signature = inspect.signature(getattr(HOMES[called], called))
            signature.bind(*call.args, **{own.arg: own.value for own in call.keywords})


def test_the_reference_is_up_to_date():
    assert SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"](), "Run `make reference`."
