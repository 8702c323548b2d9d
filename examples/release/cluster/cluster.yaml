version: 1
metadata:
  name: models

graphs:
  models:
    schema: models.pg
    queries: queries/
