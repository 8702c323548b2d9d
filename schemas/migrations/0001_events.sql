-- +goose Up
CREATE TABLE kedge_events (
    execution_id   bigint      NOT NULL, -- 0 for a chain that belongs to no execution
    event_id       bigint      NOT NULL,
    chain          text        NOT NULL,
    prev_event_id  bigint,               -- null for the root of a chain
    sequence       bigint      NOT NULL, -- the event's place in the whole log
    event_type     text        NOT NULL,
    created_at     timestamptz NOT NULL,
    urn            text,
    format_version integer     NOT NULL,
    data           json,                 -- not jsonb, which refuses \u0000 and rewrites numbers
    PRIMARY KEY (execution_id, event_id, chain)
);

-- One row, written with the copy of the log that it describes.
CREATE TABLE kedge_projection (
    log_epoch text   NOT NULL,
    copied_to bigint NOT NULL
);
