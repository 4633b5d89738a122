"""Messages in the command line's terms, with flags where they name Python options."""

import re
from collections.abc import Collection

from olfdata.core.errors import OPTION_IN_MESSAGE

# Options whose flag is not simply their Python name with hyphens.
_FLAGS = {
    "columns": "--column",
    "stimuli": "--stimulus",
    "stimulus_table": "--stimuli",
    "baseline_s": "--baseline",
    "window_s": "--window",
}


def with_flags(message: str, flags: Collection[str]) -> str:
    """Rewrite the Python options that a message names, like `rate_hz=`, as the command's flags."""

    def as_flag(match: re.Match[str]) -> str:
        name = match[1]
        for flag in (_FLAGS.get(name), f"--{name.replace('_', '-')}"):
            if flag in flags:
                return str(flag)
        return f"--option {name}=…" if "--option" in flags and _is_reader_option(name) else name

    return OPTION_IN_MESSAGE.sub(as_flag, message)


def _is_reader_option(name: str) -> bool:
    from olfdata.loaders import formats

    return name in ("format", "kind") or any(name in each.options for each in formats().values())
