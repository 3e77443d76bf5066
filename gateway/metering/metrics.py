"""Metering's Prometheus metrics that are labelled in its own words."""

from gateway.core.metrics import counter_by
from gateway.metering.rules.readings import Reason

REJECTIONS = counter_by("relevo_rejections", "Everything set aside, by reason.", "reason", Reason)
