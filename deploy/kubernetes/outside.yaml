# An outside address for each pod, for peers and clients in other clusters. Each pod has a key of its own, so one
# balancer cannot serve them all. Peers must reach a pod while it is unready, and `Local` keeps callers' addresses.
apiVersion: v1
kind: Service
metadata:
  name: strnn-0
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: strnn-0 }
  ports: [{ name: quic, port: 7300, protocol: UDP }]
---
apiVersion: v1
kind: Service
metadata:
  name: strnn-1
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: strnn-1 }
  ports: [{ name: quic, port: 7300, protocol: UDP }]
---
apiVersion: v1
kind: Service
metadata:
  name: strnn-2
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: strnn-2 }
  ports: [{ name: quic, port: 7300, protocol: UDP }]
