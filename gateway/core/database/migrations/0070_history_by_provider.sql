-- Each viewer reads one provider's history, or the whole gateway's.
CREATE INDEX ON live_history (provider, at);
