apiVersion: batch/v1
kind: Job
metadata:
  name: kedge-init
spec:
  # A Job cannot be changed, so it goes once it is done, and the next apply runs it again.
  ttlSecondsAfterFinished: 60
  backoffLimit: 10
  template:
    metadata:
      labels: {app.kubernetes.io/name: kedge, app.kubernetes.io/component: init}
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      # Service links would set variables such as KEDGE_API_PORT.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: init
          image: kedge
          args: [init]
          envFrom:
            - configMapRef: {name: kedge}
            - secretRef: {name: kedge-credentials}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/kedge}
      volumes:
        - {name: home, emptyDir: {}}
