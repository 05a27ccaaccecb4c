# Three shards with two copies each, behind routers that map only the graph. Apply it with common.yaml.
# To change either number, change SHARDS, the StatefulSet's replicas and the routers' peers together.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hopsketch
data:
  SHARDS: "3"
  # Keeps a stopping pod answering until the Service has ceased to send requests to it.
  HOPSKETCH_DRAIN_DELAY: "5"
---
apiVersion: v1
kind: Service
metadata:
  name: hopsketch-shard
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: hopsketch-shard}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: hopsketch-shard
spec:
  serviceName: hopsketch-shard
  replicas: 6
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: hopsketch-shard}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hopsketch-shard}
    spec:
      automountServiceAccountToken: false
      # Or a Service named hopsketch would set HOPSKETCH_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      affinity:
        # One pod per machine, so that losing a machine loses one copy of one shard.
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: hopsketch-shard}
      containers:
        - name: shard
          image: hopsketch:0.4.0
          # Pod N holds shard N mod SHARDS.
          command: [sh, -c, 'exec hopsketch serve /data/index --workers 2 --shard "$((POD % SHARDS))"']
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          envFrom:
            - configMapRef: {name: hopsketch}
            - secretRef: {name: hopsketch}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 2, failureThreshold: 900}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data, readOnly: true}
      volumes:
        - {name: index, persistentVolumeClaim: {claimName: hopsketch-index, readOnly: true}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hopsketch-shard
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: hopsketch-shard}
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
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: router
          image: hopsketch:0.4.0
          args:
            - serve
            - --graph
            - /data/index
            - --peers
            - "http://hopsketch-shard-0.hopsketch-shard:8000,\
              http://hopsketch-shard-1.hopsketch-shard:8000,\
              http://hopsketch-shard-2.hopsketch-shard:8000,\
              http://hopsketch-shard-3.hopsketch-shard:8000,\
              http://hopsketch-shard-4.hopsketch-shard:8000,\
              http://hopsketch-shard-5.hopsketch-shard:8000"
          envFrom:
            - configMapRef: {name: hopsketch}
            - secretRef: {name: hopsketch}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 900}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            # 1Gi, and the graph twice, since a router keeps the last one for ten minutes after a rebuild.
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data, readOnly: true}
      volumes:
        - {name: index, persistentVolumeClaim: {claimName: hopsketch-index, readOnly: true}}
