# One organisation's parties, of which pod k joins group k. Apply it with common.yaml and party-N-config.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: strnn
spec:
  # This is the number of groups, and must be the same in every organisation.
  replicas: 3
  serviceName: strnn
  # In order, one group that waits for another organisation would keep all later groups from starting.
  podManagementPolicy: Parallel
  # Clients get time to notice that a group is back before an update takes the next one away.
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: strnn
  template:
    metadata:
      labels:
        app.kubernetes.io/name: strnn
    spec:
      # A drain takes up to 60 seconds.
      terminationGracePeriodSeconds: 70
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        # Mounted files belong to root, so the process reads its key through this group.
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      # The loss of one node should cost one group.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: strnn
      containers:
        - name: strnn
          image: registry.example/strnn:0.1.0
          args: [party, --config, /etc/strnn/member.toml, --group, $(POD_NAME), /models]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            # Keep freed memory for 30 seconds, so that one large batch reuses that of the last.
            - name: MIMALLOC_PURGE_DELAY
              value: "30000"
          ports:
            - { name: quic, containerPort: 7300, protocol: UDP }
            - { name: monitor, containerPort: 9300, protocol: TCP }
          # The monitor answers only once the models have loaded, for which this allows ten minutes.
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 2
            failureThreshold: 300
          # This must not be /readyz, or one organisation's outage would restart the pods of all the others.
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
          # The memory is 1.2 × (memory_mib + stock_mib + 128 MiB for models). There is no CPU limit, since a
          # throttled party holds up its whole group.
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/strnn, readOnly: true }
            - { name: models, mountPath: /models, readOnly: true }
      volumes:
        # Paths in a config are relative to its folder, so the three sources share one.
        - name: config
          projected:
            defaultMode: 0440
            sources:
              - configMap: { name: strnn-config }
              - configMap: { name: strnn-certificates }
              - secret: { name: strnn-keys }
        - name: models
          persistentVolumeClaim: { claimName: strnn-models, readOnly: true }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: strnn-models
spec:
  # Pods on several nodes mount it, so name a storageClassName that allows this if the default one does not.
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 1Gi }
