-- All lanes of a shared safe keep their versions under the safe's id, and all
-- else under their own. The creator's lane is the empty one.
ALTER TABLE versions ADD COLUMN lane BLOB NOT NULL DEFAULT x'';

-- Set in a lane that another member writes.
ALTER TABLE segments ADD COLUMN is_foreign INTEGER NOT NULL DEFAULT 0;

-- The roster says who the members are.
DROP TABLE members;
CREATE TABLE pins (
  safe BLOB NOT NULL, stream BLOB NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, stream)
) WITHOUT ROWID;

-- A version that has one is kept under the complement of its safe's id.
CREATE TABLE tombstones (
  safe BLOB NOT NULL, name BLOB NOT NULL, id BLOB NOT NULL, lane BLOB NOT NULL,
  PRIMARY KEY (safe, name, id, lane)
) WITHOUT ROWID;

-- The events of a shared safe's membership, sealed as they are on the mirrors.
CREATE TABLE roster (
  safe BLOB NOT NULL, hash BLOB NOT NULL, event BLOB NOT NULL,
  PRIMARY KEY (safe, hash)
);
