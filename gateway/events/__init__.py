"""The log of events, the feed that follows it, and the store of alarms."""
