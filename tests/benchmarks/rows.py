"""One line of the benchmark table, in Markdown."""

from dataclasses import dataclass
from typing import NamedTuple

HEADER = "| what | ours | baseline | its time | times as fast | peak memory | target | met |\n" + "|---" * 8 + "|"


class Baseline(NamedTuple):
    name: str
    seconds: float


@dataclass(frozen=True)
class Row:
    """`seconds` is our time, and `target` the least ratio of the baseline's time to it. A row may have no target."""

    what: str
    seconds: float | None = None
    baseline: Baseline | None = None
    target: float | None = None
    megabytes: float | None = None
    max_megabytes: float | None = None

    @property
    def ratio(self):
        return self.baseline.seconds / self.seconds if self.baseline else None

    @property
    def met(self):
        """None without a target. A target whose figure was not measured is missed."""
        verdicts = []
        if self.target is not None:
            verdicts.append(self.ratio is not None and self.ratio >= self.target)
        if self.max_megabytes is not None:
            verdicts.append(self.megabytes is not None and self.megabytes < self.max_megabytes)
        return all(verdicts) if verdicts else None

    def __str__(self):
        name, seconds = self.baseline or ("", None)
        targets = _text("at least {:g}×", self.target), _text("under {:g} MB", self.max_megabytes)
        cells = (
            self.what,
            _duration(self.seconds),
            name,
            _duration(seconds),
            _text("{:,.2f}" if (self.ratio or 0) < 10 else "{:,.0f}", self.ratio),
            _text("{:.1f} MB", self.megabytes),
            ", ".join(filter(None, targets)),
            {True: "yes", False: "NO", None: ""}[self.met],
        )
        return f"| {' | '.join(cell or '–' for cell in cells)} |"


class CountRow(NamedTuple):
    """A count beside its baseline's."""

    what: str
    ours: int
    baseline: str
    theirs: int
    unit: str
    must_equal: bool = True

    @property
    def met(self):
        return self.ours == self.theirs if self.must_equal else None

    def __str__(self):
        counts = f"{self.ours} {self.unit} | {self.baseline} | {self.theirs} {self.unit}"
        verdict = {True: "the same | yes", False: "the same | NO", None: "– | –"}[self.met]
        return f"| {self.what} | {counts} | – | – | {verdict} |"


def _text(pattern, value):
    return "" if value is None else pattern.format(value)


def _duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds is not None and seconds < 0.9995 else _text("{:,.2f} s", seconds)
