apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: keytoll
  labels:
    app.kubernetes.io/name: keytoll
spec:
  replicas: 3
  serviceName: keytoll-peers
  # Started in order, the first pod would wait for ever for the other two.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: keytoll
  template:
    metadata:
      labels:
        app.kubernetes.io/name: keytoll
    spec:
      # The drain, and up to 12 s to finish requests and settle. A node that is
      # killed before it has settled loses its allowance.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Links would add variables that start with KEYTOLL_, as the settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          # A host that the pods may not use must not count as an empty one.
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: keytoll
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: keytoll
      containers:
        - name: keytoll
          image: keytoll:latest
          imagePullPolicy: IfNotPresent
          command: [keytoll, serve]
          env:
            - name: KEYTOLL_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            # An address, since after a restart DNS may give the old one for a while.
            # The brackets suit IPv4 and IPv6 alike.
            - {name: KEYTOLL_ADVERTISE, value: "[$(POD_IP)]:8421"}
            - {name: KEYTOLL_JOIN, value: "keytoll-peers:8421"}
            - {name: KEYTOLL_EXPECT, value: "3"}
            - {name: KEYTOLL_LISTEN, value: "0.0.0.0:8420"}
            - {name: KEYTOLL_CLUSTER_LISTEN, value: "0.0.0.0:8421"}
            - {name: KEYTOLL_DATA_DIR, value: /var/lib/keytoll}
            # Requests go on arriving until every host has heard that the pod is leaving.
            - {name: KEYTOLL_DRAIN, value: 5s}
            - name: KEYTOLL_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: keytoll, key: admin-token}
            - name: KEYTOLL_CLUSTER_SECRET
              valueFrom:
                secretKeyRef: {name: keytoll, key: cluster-secret}
            - name: KEYTOLL_CLUSTER_SECRET_ALSO
              valueFrom:
                secretKeyRef: {name: keytoll, key: cluster-secret-also, optional: true}
          ports:
            - {name: api, containerPort: 8420}
            - {name: cluster, containerPort: 8421}
            - {name: gossip, containerPort: 8421, protocol: UDP}
          # A node answers nothing until it has checked and loaded its data.
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Not /readyz: a restart does not help a node that has no majority.
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # No CPU limit, since a throttled node is late to renew its lease.
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /var/lib/keytoll}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
