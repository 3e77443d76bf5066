-- What the workers of an installation know of each other.

-- A heartbeat for each worker process. It means nothing once its session has ended.
CREATE UNLOGGED TABLE members (
    id uuid PRIMARY KEY,
    role text NOT NULL,
    backend_pid integer NOT NULL,
    seen_at timestamptz NOT NULL,  -- real time
    fault text,
    willing boolean NOT NULL,  -- to take a share of its role's work
    held integer[] NOT NULL  -- the keys of its advisory locks
);

-- Ingest's sessions at an external broker. A slot is never closed, so no queue is left behind.
CREATE TABLE ingest_group (
    -- Secret: Mosquitto lets any login join a group, and drops the share that it may not read.
    name text PRIMARY KEY DEFAULT replace(gen_random_uuid()::text, '-', ''),
    slots integer NOT NULL DEFAULT 1
);
INSERT INTO ingest_group DEFAULT VALUES;
