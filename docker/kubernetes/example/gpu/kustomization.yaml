apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../pool]
nameSuffix: -gpu
labels:
  - pairs: {kedge/pool: gpu}
    includeSelectors: true
patches:
  - target: {kind: Deployment}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/resources/limits/nvidia.com~1gpu, value: 1}
      - {op: add, path: /spec/template/spec/containers/0/env/-, value: {name: KEDGE_GPU, value: "1"}}
