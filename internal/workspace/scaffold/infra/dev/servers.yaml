# What there is to do. dag.yaml, beside this file, puts the formulas in order.
#
# servers:
#   - {name: web-0, ssh: deploy@web-0.internal}
formulas:
  - id: prepare
    # server: web-0    # without one, a formula runs on any worker
    nodes:
      - id: install
        taskserv: {name: greeter, params: {greeting: hello}}
      - id: count
        run: wc -l < greeting.txt
        output: json
        depends_on: [install]

  - id: announce
    nodes:
      - id: say
        run: cat greeting.txt
        when: result("prepare::count") > 0
