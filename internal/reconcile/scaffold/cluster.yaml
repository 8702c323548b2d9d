version: 1

# The ledger (__cluster/) and the data (graphs/) are kept beside this file. Keep
# both out of version control, or name another directory or a bucket:
# storage: s3://bucket/prefix

graphs:
  main:
    schema: schema.pg
    queries: queries/
