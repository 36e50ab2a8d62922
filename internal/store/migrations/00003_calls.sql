-- Call records are numbered in the order in which the calls ended. The oldest
-- are removed.

-- +goose Up
CREATE TABLE calls (number BIGINT PRIMARY KEY, document TEXT NOT NULL);
