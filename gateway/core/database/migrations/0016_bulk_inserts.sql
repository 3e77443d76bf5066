-- Each of these checks is a query for every row, which was half the time of ordering 10,000 sites.
-- The rows are made from their order in its own transaction, and orders are never deleted.

ALTER TABLE order_sites DROP CONSTRAINT order_sites_order_id_fkey;
ALTER TABLE deliveries DROP CONSTRAINT deliveries_order_id_fkey;
ALTER TABLE baselines
    DROP CONSTRAINT baselines_order_id_fkey,
    DROP CONSTRAINT baselines_programme_id_fkey;
