#!/bin/sh
# Creates or upgrades Temporal's tables. It is safe to repeat.
set -eu

upgrade() {
	schema=/etc/temporal/schema/postgresql/v12/$2/versioned
	temporal-sql-tool --database "$1" setup-schema --version 0.0
	temporal-sql-tool --database "$1" update-schema --schema-dir "$schema"
}

upgrade temporal temporal
upgrade temporal_visibility visibility
