ALTER TABLE alarms
    ADD acknowledged_at timestamptz,
    ADD acknowledged_by text,
    ADD acknowledged_by_provider boolean NOT NULL DEFAULT false,
    ADD note text,
    ADD cause_seen_at timestamptz;  -- the last time, for the kinds that wait before they clear

CREATE FUNCTION alarm_acknowledged_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('alarm.acknowledged', NEW.provider, NEW.order_id,
        NEW.data || jsonb_build_object(
            'alarm_id', NEW.id, 'kind', NEW.kind, 'subject', NEW.subject, 'detail', NEW.detail,
            'by', NEW.acknowledged_by, 'by_provider', NEW.acknowledged_by_provider));
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER acknowledged AFTER UPDATE OF acknowledged_at ON alarms
INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION alarm_acknowledged_event();
