# A deleted pod ends its local commands, which are then in doubt: see docs/deploy.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: kedge-worker
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: worker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
    spec:
      # 3 s to hand tasks back, then --stop-timeout, then time to close.
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      # Service links would set variables such as KEDGE_API_PORT.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: worker}
      containers:
        - name: worker
          image: kedge
          args: [worker, --stop-timeout=20s]
          envFrom:
            - configMapRef: {name: kedge}
            - secretRef: {name: kedge-credentials}
          env:
            - name: KEDGE_POOL
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['kedge/pool']"}
            # Or it would offer jobs the whole node.
            - name: KEDGE_CPU
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            - name: KEDGE_MEMORY
              valueFrom:
                resourceFieldRef: {resource: requests.memory}
          ports:
            - {name: health, containerPort: 9090}
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 1, memory: 2Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/kedge}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: home, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kedge-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: worker}
