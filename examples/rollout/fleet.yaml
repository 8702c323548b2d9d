version: 1

hosts:
  web-1: {channel: live, tags: [web, canary]}
  web-2: {channel: live, tags: [web]}
  web-3: {channel: live, tags: [web]}
  web-4: {channel: live, tags: [web]}
  web-5: {channel: live, tags: [web]}

channels:
  # The release comes from `kedge fleet resolve --release`.
  live: {rolloutPolicy: canary-first}

rolloutPolicies:
  canary-first:
    onHealthFailure: rollback-and-halt
    failureThreshold: 4s
    waves:
      - {selector: {tags: [canary]}, soak: 2s}
      - {selector: {all: true}, soak: 1s}

disruptionBudgets:
  - {selector: {tags: [web]}, maxInFlight: 2}
