# A deployment with a second worker pool. It needs three secrets (docs/deploy.md):
#
#   kedge-credentials  variables: KEDGE_POSTGRES_URL, the bucket's keys, and logins
#   kedge-pki          ca.pem and ca.key, the API's certificate authority
#   kedge-tokens       tokens.json, for kedge serve
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: kedge
resources: [../base, gpu]
images:
  - {name: kedge, newName: registry.example.com/kedge, newTag: v0.1.0}
configMapGenerator:
  - name: kedge
    behavior: merge
    literals:
      - KEDGE_BUCKET=s3://kedge-results?region=us-east-1
      - KEDGE_CLUSTER=s3://kedge-clusters/catalogue?region=us-east-1
