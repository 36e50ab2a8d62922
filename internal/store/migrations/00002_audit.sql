-- The audit log only grows. Its numbers give the order of writing, which the
-- clock cannot be trusted with.

-- +goose Up
CREATE TABLE audit (number BIGINT PRIMARY KEY, document TEXT NOT NULL);
