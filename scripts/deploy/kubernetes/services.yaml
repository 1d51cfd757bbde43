# For gateways and clients. It leads only to nodes that can decide.
apiVersion: v1
kind: Service
metadata:
  name: keytoll
  labels:
    app.kubernetes.io/name: keytoll
spec:
  selector:
    app.kubernetes.io/name: keytoll
  ports:
    - {name: api, port: 8420, targetPort: api}
---
# For the nodes to find each other.
apiVersion: v1
kind: Service
metadata:
  name: keytoll-peers
  labels:
    app.kubernetes.io/name: keytoll
spec:
  clusterIP: None
  # No node is ready until it has found the others.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: keytoll
  ports:
    - {name: cluster, port: 8421, targetPort: cluster}
    - {name: gossip, port: 8421, targetPort: gossip, protocol: UDP}
