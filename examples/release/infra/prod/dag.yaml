# yaml-language-server: $schema=../../../../schemas/json/dag.schema.json
composition:
  formulas:
    - formula_id: config
    - formula_id: fleet
      depends_on: [config]
      health_gate: # applied is not yet serving
        command: curl -fsS --noproxy '*' -d '{}' "$SERVE_URL/graphs/models/queries/largest_model" -o /dev/null -w '%{http_code}'
        expect: "200"
        timeout_seconds: 120
        interval_seconds: 0.2
    - formula_id: checks
      depends_on: [fleet]
    - formula_id: undo
      depends_on: [{formula_id: checks, condition: failed}]
