# The config of party 0 in every group. Its addresses are those of the namespaces party-0 and party-1.
apiVersion: v1
kind: ConfigMap
metadata:
  name: strnn-config
data:
  member.toml: |
    version = 1
    index = 0
    listen = "[::]:7300"
    # The kubelet probes the pod's own address, so loopback would not do.
    monitor = "[::]:9300"
    key = "party-0.group-{group}.key"
    clients = ["client.crt"]
    dealer = "dealer.group-{group}.crt"

    # The memory in party.yaml follows from these.
    [limits]
    memory_mib = 1024
    stock_mib = 512

    [[parties]]
    address = "strnn-{group}.strnn.party-0.svc.cluster.local:7300"
    certificate = "party-0.group-{group}.crt"

    [[parties]]
    address = "strnn-{group}.strnn.party-1.svc.cluster.local:7300"
    certificate = "party-1.group-{group}.crt"
