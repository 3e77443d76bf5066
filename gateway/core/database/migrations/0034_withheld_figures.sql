-- A provider reads its orders' events, so they give no figure that rests on an unconfirmed site.

CREATE OR REPLACE FUNCTION verdict_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('order.verified', provider, id, jsonb_build_object(
        'activation_id', activation_id, 'unit', unit, 'revision', NEW.revision,
        'verdict', NEW.verdict, 'final', NEW.final,
        'summary', CASE WHEN NEW.document -> 'waiting_for' ? 'site_confirmation'
            THEN NULL ELSE NEW.document -> 'summary' END))
    FROM orders WHERE id = NEW.order_id;
    RETURN NULL;
END
$$;
