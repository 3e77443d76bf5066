-- Telemetry that cannot be true gives no figure, and says why. One that is only odd keeps both.

ALTER TABLE quarter_hours
    ADD COLUMN doubt text,
    ALTER kwh DROP NOT NULL,
    ALTER source DROP NOT NULL;
