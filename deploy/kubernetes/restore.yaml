# For live.yaml, when the primary has lost its volume: copy a replica's index to the new one.
apiVersion: batch/v1
kind: Job
metadata:
  name: hopsketch-restore
spec:
  ttlSecondsAfterFinished: 600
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
        - name: copy
          image: hopsketch:0.4.0
          args: [copy, "http://hopsketch", /data/index]
          envFrom:
            - secretRef: {name: hopsketch}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: index, mountPath: /data}
      volumes:
        - {name: index, persistentVolumeClaim: {claimName: hopsketch-primary}}
