# The dealer services, of which pod k joins group k. Apply it with common.yaml and dealer-config.yaml.
# The comments in party.yaml give the reasons for the settings that both have.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: strnn
spec:
  replicas: 3
  serviceName: strnn
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: strnn
  template:
    metadata:
      labels:
        app.kubernetes.io/name: strnn
    spec:
      terminationGracePeriodSeconds: 70
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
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
          args: [dealer, --config, /etc/strnn/member.toml, --group, $(POD_NAME)]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: MIMALLOC_PURGE_DELAY
              value: "30000"
          ports:
            - { name: quic, containerPort: 7300, protocol: UDP }
            - { name: monitor, containerPort: 9300, protocol: TCP }
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
          # The memory is 1.2 × (queries + 1) × dealer_bytes, for a model whose dealer_bytes is up to 185 MiB.
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/strnn, readOnly: true }
      volumes:
        - name: config
          projected:
            defaultMode: 0440
            sources:
              - configMap: { name: strnn-config }
              - configMap: { name: strnn-certificates }
              - secret: { name: strnn-keys }
