-- Nothing is ever searched in SQL: the directory is read whole at start and
-- served from memory. So each row is a key and a JSON document, and a new
-- attribute needs no migration. The types are those that SQLite and PostgreSQL
-- both take.

-- +goose Up
CREATE TABLE secrets       (name TEXT PRIMARY KEY, sealed BYTEA NOT NULL);
CREATE TABLE users         (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE talkgroups    (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE registrations (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE bindings      (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE affiliations  (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE aliases       (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
CREATE TABLE activations   (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
