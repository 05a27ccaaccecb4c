# Storage, the nightly rebuild and the front door. Apply it with replicated.yaml or with sharded.yaml.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hopsketch-graph
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hopsketch-index
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 20Gi}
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
            # Most ReadWriteMany volumes ignore this. User 10001 must then be given the right to write.
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: build
              image: hopsketch:0.4.0
              args: [build, /graph, -o, /data/index, --threads, "4", --shards, $(SHARDS)]
              envFrom:
                - configMapRef: {name: hopsketch}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: graph, mountPath: /graph, subPath: edges, readOnly: true}
                - {name: index, mountPath: /data}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: graph, persistentVolumeClaim: {claimName: hopsketch-graph, readOnly: true}}
            - {name: index, persistentVolumeClaim: {claimName: hopsketch-index}}
            - {name: tmp, emptyDir: {}}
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
