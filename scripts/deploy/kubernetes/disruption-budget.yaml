# Evictions take one node at a time, so that a majority stays up.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keytoll
  labels:
    app.kubernetes.io/name: keytoll
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: keytoll
