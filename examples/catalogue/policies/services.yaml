version: 1
groups:
  readers: [dashboard, ops]
  writers: [ops]
rules:
  - id: read
    allow:
      actors: {group: readers}
      actions: [invoke_query, read]
  - id: write
    allow:
      actors: {group: writers}
      actions: [change]
