"""One reader for each file format, and `load`, which chooses among them.

Every module or package here whose name has no leading underscore, `backend` apart, is a
format. Its public reader is `read`, as in `olfdata.loaders.suite2p.read(path)`.
"""

import importlib.util
from typing import TYPE_CHECKING

from ._base.format import Claim as Claim
from ._base.format import Format as Format
from ._base.registry import choose_format as choose_format
from ._base.registry import formats as formats
from ._base.registry import load
from ._base.registry import locate as locate
from ._base.registry import read_as as read_as
from ._base.registry import readable_within as readable_within
from ._base.unsettled import UnsettledError as UnsettledError

__all__ = ["load"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import the format modules on first use."""
        if not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
