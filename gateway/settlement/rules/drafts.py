"""What a month or a year comes to by today's data, and what keeps it from being closed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gateway.interruptibility.settlement.rules.conduct import Conduct
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.statements import Blocker, Obstacle


@dataclass(slots=True)
class StatementDraft:
    """Each service adds its part."""

    lines: list[Line] = field(default_factory=list)
    accrued: list[Line] = field(default_factory=list)  # owed, and to be billed with the year
    exposure: list[Line] = field(default_factory=list)  # owed if what is provisional stands
    blockers: list[Blocker] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)  # units whose availability is left out
    conducts: list[Conduct] = field(default_factory=list)  # kept, as they take long to gather

    @property
    def sections(self) -> Mapping[str, Sequence[Line]]:
        return {"lines": self.lines, "accrued": self.accrued, "exposure": self.exposure}

    def block(self, code: Obstacle, sentence: str, subjects: Sequence[str]) -> None:
        if subjects:
            self.blockers.append(Blocker.listing(code, sentence, subjects))
