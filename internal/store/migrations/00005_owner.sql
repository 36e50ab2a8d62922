-- The epoch counts the times that a server has claimed a PostgreSQL database.
-- Every write there locks this one row first, so writers take turns as they do
-- in SQLite, and one whose claim has passed to another is found out.

-- +goose Up
CREATE TABLE owner (epoch BIGINT NOT NULL);
INSERT INTO owner (epoch) VALUES (0);
