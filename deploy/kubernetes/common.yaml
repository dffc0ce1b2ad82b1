# What every organisation applies in its own namespace, whether it runs the parties or the dealers.
apiVersion: v1
kind: Service
metadata:
  name: strnn
spec:
  # This gives pod k the name strnn-k.strnn.NAMESPACE.svc.cluster.local.
  clusterIP: None
  # A pod becomes ready only once it has reached its peers, so they must find each other before that.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: strnn
  ports:
    - { name: quic, port: 7300, protocol: UDP }
    - { name: monitor, port: 9300, protocol: TCP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: strnn
spec:
  # A pod whose peer is away is unready too, so the other organisations' outages count against this budget.
  maxUnavailable: 1
  # Such a pod serves nobody, and must not hold up the drain of its node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: strnn
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: strnn
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: strnn
  policyTypes: [Ingress, Egress]
  ingress:
    # Callers prove who they are with pinned certificates. If their addresses are known, add a `from`.
    - ports:
        - { port: 7300, protocol: UDP }
    # The monitor has no authentication. The kubelet needs no rule, since a pod's own node may always reach it.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - { port: 9300, protocol: TCP }
  egress:
    - ports:
        - { port: 7300, protocol: UDP }
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
