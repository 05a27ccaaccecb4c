# Every pod serves the whole index. Apply it with common.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hopsketch
data:
  SHARDS: "1"
  # Keeps a stopping pod answering until the Service has ceased to send requests to it.
  HOPSKETCH_DRAIN_DELAY: "5"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hopsketch
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: hopsketch}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hopsketch}
    spec:
      automountServiceAccountToken: false
      # Or a Service named hopsketch would set HOPSKETCH_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: hopsketch}
      containers:
        - name: service
          image: hopsketch:0.4.0
          args: [serve, /data/index, --workers, "2"]
          envFrom:
            - configMapRef: {name: hopsketch}
            - secretRef: {name: hopsketch}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 2, failureThreshold: 300}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            # No CPU limit: throttling shows up as tail latency.
            # Two workers need 2Gi under the heaviest load that they accept. The rest is for the index.
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data, readOnly: true}
      volumes:
        - {name: index, persistentVolumeClaim: {claimName: hopsketch-index, readOnly: true}}
