"""Import a package's public names at their first use, so that importing the package itself costs nothing."""

import importlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_EXPORT = re.compile(r"^ +from ([\w.]+) import (\w+) as \2$", re.MULTILINE)


def lazy_exports(package: str, file: str) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__all__`, `__getattr__` and `__dir__` for the package whose `__init__.py` is `file`.

    The names are the `from module import name as name` lines in its `if TYPE_CHECKING:` block, so type
    checkers and the interpreter share one list.
    """
    homes = {name: module for module, name in _EXPORT.findall(Path(file).read_text(encoding="utf-8"))}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return importlib.import_module(f"{package}.{name}")
        value = getattr(importlib.import_module(homes[name]), name)
        setattr(sys.modules[package], name, value)
        return value

    return sorted(name for name, home in homes.items() if home != package), load, lambda: sorted(homes)
