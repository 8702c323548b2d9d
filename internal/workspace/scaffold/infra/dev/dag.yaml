composition:
  max_parallel_tasks: 8
  formulas:
    - formula_id: prepare
    - formula_id: announce
      depends_on: [{formula_id: prepare, condition: completed}]
      health_gate: {command: cat greeting.txt, expect: hello, timeout_seconds: 30}
