"""Error rates measured by simulation, and experiments planned by it."""

from olfdata.validation.error_rates import validate
from olfdata.validation.papers import check_papers
from olfdata.validation.planning import plan

__all__ = ["check_papers", "plan", "validate"]
