# Kedge's roles. Temporal, NATS, PostgreSQL and the bucket are yours to provide.
# Start from ../example, which also lists the secrets that these need.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [init.yaml, default, bridge.yaml, api.yaml, serve.yaml]
configMapGenerator:
  - name: kedge
    literals:
      - NATS_URL=nats://nats:4222
      - TEMPORAL_ADDRESS=temporal-frontend:7233
      - TEMPORAL_NAMESPACE=kedge
      - KEDGE_TLS_NAME=kedge-api
      - KEDGE_HEALTH_BIND=0.0.0.0:9090
      - KEDGE_LOG_FORMAT=json
