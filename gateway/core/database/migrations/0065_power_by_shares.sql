-- An order is acknowledged, and at risk, in part: by its sites' shares, and by the power declared
-- unavailable.

ALTER TABLE deliveries ADD weight numeric;  -- a site's, by which it shares the order
ALTER TABLE orders
    ADD sites_acknowledged_kw numeric NOT NULL DEFAULT 0,
    ADD known_unavailable_kw numeric NOT NULL DEFAULT 0;

WITH weighed AS (
    UPDATE deliveries d
    SET weight = coalesce(os.weight, (SELECT max(kw) FROM unnest(os.contracted_kw) kw))
    FROM orders o JOIN order_sites os ON os.order_id = o.id JOIN sites s ON s.id = os.site_id
    WHERE o.acknowledged_at IS NULL AND (d.order_id, d.version, d.login) = (o.id, o.version, s.code)
    RETURNING d.order_id, d.weight, d.acknowledged_at
)
UPDATE orders SET sites_acknowledged_kw = trunc(reduce_kw * acknowledged / total, 3)
FROM (SELECT order_id, sum(weight) FILTER (WHERE acknowledged_at IS NOT NULL) AS acknowledged,
             sum(weight) AS total
      FROM weighed GROUP BY order_id) summed
WHERE id = order_id AND acknowledged > 0;
