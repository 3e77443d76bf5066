-- People who log in to the console. Their times are real, even in a sandbox.

CREATE TABLE users (
    name text COLLATE "C" PRIMARY KEY,
    role text NOT NULL,
    provider text COLLATE "C" REFERENCES providers,
    password_hash text NOT NULL,
    disabled boolean NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    last_login_at timestamptz
);

CREATE TABLE sessions (
    sha256 bytea PRIMARY KEY,
    name text COLLATE "C" NOT NULL REFERENCES users,
    expires_at timestamptz NOT NULL
);

-- An attempt is noted before its password is checked, and forgotten if that was right.
CREATE TABLE login_attempts (
    name text NOT NULL,
    address text NOT NULL,
    at timestamptz NOT NULL DEFAULT now()
);
