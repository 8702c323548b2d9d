#!/bin/sh
# Prints one line of JSON for each page.
set -eu
for file in pages/*.txt; do
	printf '{"page": "%s", "bytes": %d}\n' "$(basename "$file" .txt)" "$(wc -c <"$file")"
done
