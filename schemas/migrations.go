package schemas

import "embed"

// Migrations holds the projection's SQL migrations, in goose's format, under migrations/.
//
//go:embed migrations/*.sql
var Migrations embed.FS
