version: 1

hosts:
  web-1: {channel: live, tags: [canary]}
  web-2: {channel: live}
  web-3: {channel: live}

channels:
  live: {rolloutPolicy: canary-first}

rolloutPolicies:
  canary-first:
    waves:
      - {selector: {tags: [canary]}, soak: 3s}
      - {selector: {all: true}}
