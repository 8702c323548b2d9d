# One pool of workers. A kustomization that uses it names the pool, as ../example/gpu does.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [worker.yaml]
