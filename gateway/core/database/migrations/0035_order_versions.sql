-- Each version of an order keeps its own acknowledgement, a refusal can be lifted, and a unit whose
-- order an operator cancels stays out of that shift.

CREATE TABLE replaced_orders (
    order_id bigint NOT NULL REFERENCES orders,
    version integer NOT NULL,
    end_at timestamptz NOT NULL,
    replaced_at timestamptz,
    sent_at timestamptz,
    acknowledged_at timestamptz,
    acknowledged_by text,
    PRIMARY KEY (order_id, version)
);

INSERT INTO replaced_orders
SELECT o.id, v.version, coalesce(told.end_at, o.first_end_at),
       coalesce(told.replaced_at, o.withdrawn_at), told.sent_at, told.acknowledged_at,
       told.acknowledged_by
FROM orders o, generate_series(1, o.version - 1) AS v (version), LATERAL (
    SELECT min((data ->> 'end')::timestamptz) FILTER (WHERE is_own) AS end_at,
           min(at) FILTER (WHERE (data ->> 'version')::int > v.version) AS replaced_at,
           min(at) FILTER (WHERE is_own AND type = 'order.sent') AS sent_at,
           min(at) FILTER (WHERE is_own AND type = 'order.acknowledged') AS acknowledged_at,
           min(data ->> 'by') FILTER (WHERE is_own) AS acknowledged_by
    FROM events, LATERAL (SELECT (data ->> 'version')::int = v.version AS is_own) own
    WHERE order_id = o.id AND type LIKE 'order.%') told;

CREATE FUNCTION keep_replaced_order() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO replaced_orders VALUES (OLD.id, OLD.version, OLD.end_at,
        coalesce(NEW.withdrawn_at, relevo_now()), OLD.sent_at, OLD.acknowledged_at,
        OLD.acknowledged_by);
    RETURN NULL;
END
$$;
CREATE TRIGGER replaced AFTER UPDATE OF version ON orders
FOR EACH ROW WHEN (OLD.version <> NEW.version) EXECUTE FUNCTION keep_replaced_order();

ALTER TABLE orders ADD set_aside boolean;  -- true once an operator has cancelled it by itself
UPDATE orders SET set_aside = true WHERE status = 'cancelled' AND EXISTS (
    SELECT FROM audit_log WHERE subject = 'order:' || orders.id AND action = 'order.cancel');

CREATE FUNCTION refusal_lifted_event() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM add_event('order.refusal_lifted', NEW.provider, NEW.id, jsonb_build_object(
        'activation_id', NEW.activation_id, 'unit', NEW.unit, 'version', NEW.version,
        'start', NEW.start_at, 'end', NEW.end_at, 'reduce_kw', NEW.reduce_kw));
    RETURN NULL;
END
$$;
CREATE CONSTRAINT TRIGGER refusal_lifted AFTER UPDATE OF declined_at ON orders INITIALLY DEFERRED
FOR EACH ROW WHEN (OLD.declined_at IS NOT NULL AND NEW.declined_at IS NULL)
EXECUTE FUNCTION refusal_lifted_event();
