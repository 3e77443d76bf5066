-- Which winning bids have been added to their units, so that loading a result twice awards once.
CREATE TABLE loaded_awards (
    auction text NOT NULL,
    bid text NOT NULL,
    unit text COLLATE "C" NOT NULL REFERENCES units,
    firm_kw numeric NOT NULL,
    price_eur_per_mw_year numeric NOT NULL,
    start_at timestamptz NOT NULL,
    end_at timestamptz NOT NULL CHECK (end_at > start_at),
    PRIMARY KEY (auction, bid)
);
CALL make_append_only('loaded_awards');
