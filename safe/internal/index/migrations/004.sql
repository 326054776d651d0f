-- The hash of a long body, by which a gateway finds the one that it has decoded already.
ALTER TABLE versions ADD COLUMN body_sum BLOB;
