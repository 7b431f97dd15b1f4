"""Each file here has one subclass of `Rule`, named `RULE`. A model's card chooses among them."""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.rule import Rule


@cache
def _kinds() -> list[type[Rule]]:
    return [import_module(f"{__name__}.{module.name}").RULE for module in pkgutil.iter_modules(__path__)]


def rule_for(card: ModelCard, options: Mapping[str, Any] | None = None) -> Rule:
    return next((kind for kind in _kinds() if kind.suits(card)), Rule)(card, options or {})
