version: 1
metadata:
  name: catalogue

graphs:
  services:
    schema: services.pg
    queries: queries/

policies:
  services:
    file: policies/services.yaml
    applies_to: [services]
  server:
    file: policies/server.yaml
    applies_to: [cluster]
