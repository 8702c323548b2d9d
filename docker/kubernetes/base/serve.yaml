apiVersion: apps/v1
kind: Deployment
metadata:
  name: kedge-serve
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: serve}
  template:
    metadata:
      labels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: serve}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      terminationGracePeriodSeconds: 40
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
            matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: serve}
      containers:
        - name: serve
          image: kedge
          args: [serve, --watch, "--bind=0.0.0.0:8080"]
          # KEDGE_CLUSTER names the bucket that the cluster was applied to.
          envFrom:
            - configMapRef: {name: kedge}
            - secretRef: {name: kedge-credentials}
          env:
            - {name: KEDGE_TOKENS_FILE, value: /etc/kedge/tokens/tokens.json}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          lifecycle:
            # Requests still arrive until every node has heard of the stop.
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/kedge}
            - {name: tmp, mountPath: /tmp}
            - {name: tokens, mountPath: /etc/kedge/tokens, readOnly: true}
      volumes:
        - {name: home, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: tokens
          secret: {secretName: kedge-tokens, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kedge-serve
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: serve}
---
apiVersion: v1
kind: Service
metadata:
  name: kedge-serve
spec:
  selector: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: serve}
  ports:
    - {name: http, port: 8080, targetPort: http}
