#!/bin/sh
# Stands in for a test report: 5,000 made-up rows, too many for an event, so they go to the bucket.
echo "keep the evidence from $CLUSTER" >>"$JOURNAL"
seq 5000 | awk -v cluster="$CLUSTER" '{
	printf "{\"case\": %d, \"cluster\": \"%s\", \"passed\": true, \"latency_ms\": %d}\n", $1, cluster, 20 + $1 * 7 % 13
}'
