"""How a study's recordings are grouped: its factors, and which of its animals are the same."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from olfdata.core.errors import InputError, listing, suggestion, warn

_SEPARATOR = " / "


@dataclass(frozen=True)
class Grouping:
    """The labels that make up a condition, and those across which a name means one animal.

    `paired` is None where the study does not say; a name then means one animal throughout.
    """

    factors: tuple[str, ...] = ("condition",)
    paired: tuple[str, ...] | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], where: str) -> "Grouping":
        """Take the keys `factors` and `paired` of a study file."""
        factors, paired = tuple(settings.get("factors", cls.factors)), settings.get("paired")
        if len(set(factors)) != len(factors) or len(factors) not in (1, 2):
            raise InputError(f"{where}: 'factors' takes one or two different names.")
        for name in factors:
            if not name.isidentifier() or name in ("animal", "path", "name", "load", "analyses"):
                raise InputError(f"{where}: '{name}' cannot name a factor. Choose another word.")
        if isinstance(paired, bool):
            paired = factors if paired else ()
        for name in set(paired or ()) - set(factors):
            raise InputError(
                f"{where}: 'paired' names '{name}', which is no factor. {suggestion(name, factors)}"
            )
        return cls(factors, None if paired is None else tuple(paired))

    def levels(self, labels: Mapping[str, str], where: str) -> dict[str, str]:
        """Return a recording's level of each factor. Only a lone `condition` may be left out."""
        if self.factors == Grouping.factors:
            return {"condition": labels.get("condition", "")}
        for name in set(self.factors) - labels.keys():
            raise InputError(
                f"{where} has no '{name}'. Add that key, or put {{{name}}} in the path."
            )
        if "condition" in labels and "condition" not in self.factors:
            raise InputError(
                f"{where} has a condition, which 'factors' leaves out, so conditions would be "
                "averaged together. List it among the factors, or remove it."
            )
        return {name: labels[name] for name in self.factors}

    def subject(self, animal: str, levels: Mapping[str, str]) -> str:
        """Name an animal so that no other has its name."""
        apart = [] if self.paired is None else [f for f in self.factors if f not in self.paired]
        return _SEPARATOR.join([*filter(None, (levels[factor] for factor in apart)), animal])

    def check_pairing(self, animals: Sequence[tuple[str, Mapping[str, str]]], where: str) -> None:
        """Say which animals will be paired or told apart, unless the study has said so itself."""
        for factor in self.factors:
            seen: dict[str, set[str]] = defaultdict(set)
            for subject, levels in animals:
                seen[subject] |= {levels[factor]} - {""}
            shared = [subject for subject, levels in seen.items() if len(levels) > 1]
            if shared and self.paired is None:
                warn(
                    f"{listing(shared)}: each name stands at several levels of '{factor}', and is "
                    f"taken for one animal, so those are paired. To say so, atop {where} "
                    f'put paired = ["{factor}"], or paired = false if these are different animals.'
                )
            elif (
                not shared
                and factor in (self.paired or ())
                and len(set().union(*seen.values())) > 1
            ):
                raise InputError(
                    f"{where} pairs animals across '{factor}', but none has two levels of it. "
                    "Give each animal one name throughout, or change 'paired'."
                )
            _warn_of_namesakes(
                {levels[factor] for _, levels in animals}, r"[^\s_]", f"levels of '{factor}'"
            )
        _warn_of_namesakes(
            {subject for subject, _ in animals},
            r"[^\W\d_]+|[1-9]\d*",
            "animals, and are not paired",
        )


def _warn_of_namesakes(names: set[str], essential: str, kind: str) -> None:
    """Point out names that are alike in all that the expression `essential` finds in them."""
    alike = defaultdict(list)
    for name in sorted(names):
        alike[tuple(re.findall(essential, name.casefold()))].append(name)
    for group in (group for group in alike.values() if len(group) > 1):
        warn(f"{listing(group)} count as different {kind}. If they are one, spell its name alike.")


def condition_of(levels: Mapping[str, str]) -> str:
    """Name the condition that has these levels."""
    return _SEPARATOR.join(levels.values())
