-- Small values of one safe, or of the whole index under the zero id.
CREATE TABLE state (
  safe BLOB NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL,
  PRIMARY KEY (safe, key)
);

-- The blobs that make up each log now, and that every mirror should hold.
CREATE TABLE log_blobs (
  safe BLOB NOT NULL, name TEXT NOT NULL, size INTEGER NOT NULL,
  PRIMARY KEY (safe, name)
) WITHOUT ROWID;

CREATE TABLE members (
  safe BLOB NOT NULL, key BLOB NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, key)
) WITHOUT ROWID;

CREATE TABLE notes (
  safe BLOB NOT NULL, kind BLOB NOT NULL, name BLOB NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, kind, name)
);

-- Names are blobs so that they sort by bytes. A version is listed if it is the
-- latest of its name and no delete marker, so a listing never walks past history.
CREATE TABLE versions (
  safe BLOB NOT NULL, name BLOB NOT NULL, id BLOB NOT NULL,
  is_null INTEGER NOT NULL, is_marker INTEGER NOT NULL, listed INTEGER NOT NULL,
  sha256 BLOB, expires INTEGER,
  info BLOB NOT NULL, body BLOB NOT NULL
);
CREATE UNIQUE INDEX versions_by_name ON versions (safe, name, id DESC);
CREATE INDEX versions_listed ON versions (safe, name) WHERE listed = 1;
CREATE INDEX versions_by_hash ON versions (safe, sha256) WHERE sha256 IS NOT NULL;
CREATE INDEX versions_by_expiry ON versions (expires) WHERE expires IS NOT NULL;

CREATE TABLE uploads (
  safe BLOB NOT NULL, name BLOB NOT NULL, id BLOB NOT NULL,
  touched INTEGER NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, name, id)
);
CREATE INDEX uploads_by_age ON uploads (safe, touched);

CREATE TABLE parts (
  safe BLOB NOT NULL, upload BLOB NOT NULL, number INTEGER NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, upload, number)
);

-- Who uses a content: a version (part 0), or a part of an upload.
CREATE TABLE refs (
  safe BLOB NOT NULL, content BLOB NOT NULL, holder BLOB NOT NULL, part INTEGER NOT NULL, name BLOB NOT NULL,
  PRIMARY KEY (safe, content, holder, part)
) WITHOUT ROWID;

CREATE TABLE extents (
  safe BLOB NOT NULL, content BLOB NOT NULL, position INTEGER NOT NULL,
  segment BLOB NOT NULL, start INTEGER NOT NULL, length INTEGER NOT NULL,
  PRIMARY KEY (safe, content, position)
) WITHOUT ROWID;
CREATE INDEX extents_by_segment ON extents (safe, segment, start);

-- live is the bytes that extents use. Only a live segment has a shape.
CREATE TABLE segments (
  safe BLOB NOT NULL, id BLOB NOT NULL, size INTEGER NOT NULL, live INTEGER NOT NULL,
  shape BLOB, condemned INTEGER NOT NULL, faults BLOB NOT NULL, record BLOB NOT NULL,
  PRIMARY KEY (safe, id)
);
CREATE INDEX segments_by_shape ON segments (shape, safe, id) WHERE shape IS NOT NULL;
CREATE INDEX segments_dead ON segments (safe, condemned, id) WHERE live = 0;
CREATE INDEX segments_sparse ON segments (safe, (live * 100 / size)) WHERE live > 0 AND live < size;

CREATE TABLE shapes (
  shape BLOB NOT NULL PRIMARY KEY, segments INTEGER NOT NULL
) WITHOUT ROWID;

-- Each backend's shards are laid end to end on a line, where a random point is
-- a uniform sample of its bytes. Deleted shards leave holes.
CREATE TABLE shards (
  backend BLOB NOT NULL, start INTEGER NOT NULL, size INTEGER NOT NULL,
  safe BLOB NOT NULL, name BLOB NOT NULL, segment BLOB NOT NULL,
  PRIMARY KEY (backend, start)
) WITHOUT ROWID;
CREATE UNIQUE INDEX shards_by_name ON shards (safe, backend, name);

CREATE TABLE usage (
  backend BLOB NOT NULL PRIMARY KEY, shards INTEGER NOT NULL, bytes INTEGER NOT NULL, line INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE orphans (
  backend BLOB NOT NULL, name BLOB NOT NULL, seen INTEGER NOT NULL,
  PRIMARY KEY (backend, name)
) WITHOUT ROWID;
