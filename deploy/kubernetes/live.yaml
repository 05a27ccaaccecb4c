# A primary that takes edits, replicas that follow it, and a nightly build. Apply it alone. See docs/deploy.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: hopsketch-build
data:
  # Your export goes here: any command that prints the whole graph, and fails if it cannot.
  # What it prints must hold every edit that was made before the job started.
  EXPORT: |
    python -c '
    import httpx, sys
    with httpx.stream("GET", "http://exports.example/edges.csv", timeout=600) as reply:
        sys.stdout.buffer.writelines(reply.raise_for_status().iter_bytes())
    '
  # How to read it. `hopsketch build FILE --dry-run` prints the flags for a file.
  READING: --header --columns source,target
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hopsketch-primary
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 40Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hopsketch-primary
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: hopsketch-primary}
  strategy: {type: Recreate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: hopsketch-primary}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: service
          image: hopsketch:0.4.0
          # It never builds a missing index by itself: after a lost volume, the replicas would follow that one.
          args: [serve, /data/index, --workers, "2"]
          envFrom:
            - secretRef: {name: hopsketch}
            - secretRef: {name: hopsketch-write}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 900}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            # As a replica, and the memory of a build, since it rebuilds as edits add up.
            requests: {cpu: "2", memory: 12Gi}
            limits: {memory: 12Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: index, persistentVolumeClaim: {claimName: hopsketch-primary}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: hopsketch-primary
spec:
  selector: {app.kubernetes.io/name: hopsketch-primary}
  ports:
    - {name: http, port: 80, targetPort: http}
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
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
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
          # With --max-lag, all replicas would leave the Service together whenever the primary is down.
          args: [serve, /data/index, --follow, "http://hopsketch-primary", --workers, "2", --drain-delay, "5"]
          envFrom:
            - secretRef: {name: hopsketch}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 900}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5}
          resources:
            # No CPU limit: throttling shows up as tail latency.
            # Two workers need 2Gi under the heaviest load that they accept. The rest is for the index.
            requests: {cpu: "2", memory: 4Gi, ephemeral-storage: 20Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data}
      volumes:
        - {name: index, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: hopsketch
spec:
  selector: {app.kubernetes.io/name: hopsketch}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: hopsketch-rebuild
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 21600
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          affinity:
            # Pods share a ReadWriteOnce volume only on one machine.
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - topologyKey: kubernetes.io/hostname
                  labelSelector:
                    matchLabels: {app.kubernetes.io/name: hopsketch-primary}
          containers:
            - name: build
              image: hopsketch:0.4.0
              # The pipe lets the build keep the edits that arrive during the export.
              # A failed export kills the build, which would otherwise take what it has for the whole graph.
              command:
                - sh
                - -c
                - >-
                  { sh -c "$EXPORT" || kill 0; } |
                  hopsketch build - -o /data/index --threads 4 --strict --max-shrink 0.2 $READING
              envFrom:
                - configMapRef: {name: hopsketch-build}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: index, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: index, persistentVolumeClaim: {claimName: hopsketch-primary}}
            - {name: tmp, emptyDir: {}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: hopsketch
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: hopsketch}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hopsketch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: hopsketch}
