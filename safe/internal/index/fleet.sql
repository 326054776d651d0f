-- One row. revision counts the changes that gateways keep in memory, and asked
-- how often one has asked the others for their pins.
CREATE TABLE fleet (revision BIGINT NOT NULL, asked BIGINT NOT NULL);
INSERT INTO fleet VALUES (0, 0);

-- The revision at which each lane last had such a change.
CREATE TABLE revisions (lane BYTEA PRIMARY KEY, revision BIGINT NOT NULL);
CREATE INDEX revisions_in_order ON revisions (revision);

-- A row is a lease. process is the application_name of the gateway's connections.
CREATE TABLE gateways (
  lease BYTEA PRIMARY KEY, process TEXT NOT NULL, expires TIMESTAMPTZ NOT NULL,
  rules BYTEA NOT NULL, serving BOOLEAN NOT NULL, answered BIGINT NOT NULL, pins BYTEA NOT NULL
) WITH (fillfactor = 10);
