apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../pool]
nameSuffix: -default
labels:
  - pairs: {kedge/pool: default}
    includeSelectors: true
