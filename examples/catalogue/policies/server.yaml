version: 1
groups:
  operators: [ops]
rules:
  - id: list-graphs
    allow:
      actors: {group: operators}
      actions: [graph_list]
