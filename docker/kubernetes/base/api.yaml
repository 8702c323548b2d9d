apiVersion: apps/v1
kind: Deployment
metadata:
  name: kedge-api
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: api}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
    spec:
      terminationGracePeriodSeconds: 20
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
            matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: api}
      containers:
        - name: api
          image: kedge
          args: [api, "--bind=0.0.0.0:8443", --pki-dir=/etc/kedge/pki]
          envFrom:
            - configMapRef: {name: kedge}
            - secretRef: {name: kedge-credentials}
          ports:
            - {name: https, containerPort: 8443}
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
            - {name: pki, mountPath: /etc/kedge/pki, readOnly: true}
      volumes:
        - {name: home, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: pki
          secret: {secretName: kedge-pki, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kedge-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: api}
---
apiVersion: v1
kind: Service
metadata:
  name: kedge-api
spec:
  selector: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: api}
  ports:
    - {name: https, port: 8443, targetPort: https}
