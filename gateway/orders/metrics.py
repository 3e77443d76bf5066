"""Orders' Prometheus metrics that are labelled in their own words."""

from gateway.core.metrics import counter_by
from gateway.orders.rules.verification import Verdict

_GIVEN = [verdict for verdict in Verdict if verdict is not Verdict.PENDING]
VERDICTS = counter_by("relevo_verdicts", "Revisions of verdicts, by verdict.", "verdict", _GIVEN)
