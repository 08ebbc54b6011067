"""What a running command tells its user on standard error: progress and warnings."""

import os
import sys
import time
from typing import Any, TextIO

from ..errors import AccuracyWarning
from .flags import with_flags

_PAUSE = 2.0  # seconds between two lines on one stage
_LEAST_DONE = 0.02  # before which the time left is not estimated


def _rounded(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


def show(text: str, stream: TextIO) -> None:
    """Print a line. If its reader has gone, as `head` does, the command carries on in silence and writes its files."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


class Console:
    """Prints each warning once and keeps it in `cautions`, so that it is stored with the result."""

    def __init__(self, quiet: bool) -> None:
        self.cautions: list[str] = []
        self._quiet, self._began = quiet, time.monotonic()
        self._last_stage, self._last_time, self._last_fraction = "", 0.0, 0.0
        self._paced_from = 0.0, 0.0

    def report(self, fraction: float, text: str) -> None:
        """Show progress. The first word of `text` names the stage."""
        elapsed, stage = time.monotonic() - self._began, text.split()[0]
        # The first steps may compile, and a stage may count from 0 again, so the pace is taken from after those.
        if not 0 < self._paced_from[0] <= fraction or fraction < self._last_fraction:
            self._paced_from = fraction, elapsed
        self._last_fraction = fraction
        if not self._quiet and (stage != self._last_stage or elapsed > self._last_time + _PAUSE):
            done, spent = fraction - self._paced_from[0], elapsed - self._paced_from[1]
            is_known = done > _LEAST_DONE and fraction < 1 and spent > _PAUSE / 2
            left = f", about {_rounded(spent * (1 - fraction) / done)} left" if is_known else ""
            show(f"[{elapsed:6.1f} s] {fraction:4.0%} {text}{left}", sys.stderr)
            self._last_stage, self._last_time = stage, elapsed

    def warn(self, message: Warning | str, category: type[Warning], *where: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        text = with_flags(str(message))
        if issubclass(category, AccuracyWarning) and text not in self.cautions:
            self.cautions.append(text)
            show(f"fracdolfinx: warning: {text}", sys.stderr)
