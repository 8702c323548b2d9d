# yaml-language-server: $schema=../../../../schemas/json/dag.schema.json
composition:
  max_parallel_tasks: 4
  formulas:
    - formula_id: build
    - formula_id: serve
      depends_on: [build]
    - formula_id: check
      depends_on: [serve]
      health_gate:
        command: curl -fsS --noproxy '*' "$(cat web.url)/health"
        expect: ok
        timeout_seconds: 60
        interval_seconds: 0.2
    - formula_id: teardown
      depends_on: [{formula_id: check, condition: always}]
