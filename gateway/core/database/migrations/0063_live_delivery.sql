-- What a worker last measured of each running order. A crash may lose it: it is measured again.
CREATE UNLOGGED TABLE live_orders (
    order_id bigint PRIMARY KEY,
    version integer NOT NULL,
    as_of timestamptz NOT NULL,  -- by the gateway's clock
    measured_at timestamptz NOT NULL,  -- by the real one
    state bytea NOT NULL,  -- MessagePack, as is the progress
    progress bytea NOT NULL
) WITH (fillfactor = 40);

-- The last day's totals, for charts.
CREATE UNLOGGED TABLE live_history (
    at timestamptz NOT NULL,
    provider text COLLATE "C" NOT NULL,  -- empty for the whole gateway
    need_kw numeric,
    ordered_kw numeric NOT NULL,
    delivered_kw numeric,
    unknown_kw numeric NOT NULL,
    PRIMARY KEY (at, provider)
);

INSERT INTO chores (name) VALUES ('live'), ('programmes');
