-- Neighbours in a listing were not written together, so PostgreSQL would read a page of
-- the table for each. Its index holds the info instead, unless that is too long for one.
ALTER TABLE versions ADD COLUMN long_info BLOB;
UPDATE versions SET long_info = info, info = x'' WHERE length(info) > 1024;
-- PostgreSQL: DROP INDEX versions_listed;
-- PostgreSQL: CREATE INDEX versions_listed ON versions (safe, name) INCLUDE (id, lane, info) WHERE listed = 1;
-- It trusts that index only for rows that a vacuum has seen.
-- PostgreSQL: ALTER TABLE versions SET (autovacuum_vacuum_insert_scale_factor = 0.02);
