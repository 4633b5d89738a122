"""Small simulated recordings with their truth, which `olfdata demo` reads.

`python -m sample_data`, in a checkout, writes them again.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
