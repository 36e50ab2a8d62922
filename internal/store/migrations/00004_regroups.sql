-- +goose Up
CREATE TABLE regroups (id TEXT PRIMARY KEY, document TEXT NOT NULL, sealed BYTEA);
