-- Fiscal data comes weeks after an order, so what waits for an operator is found at any age.
CREATE INDEX ON verifications (order_id) WHERE document -> 'waiting_for' ? 'operator';
