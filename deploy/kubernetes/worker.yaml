# A StatefulSet for its names, not for storage: no two live pods share a name, and a restarted pod
# keeps its own. So each transactional id has one owner, who ends what a crash left open.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-mil
spec:
  serviceName: stream-mil
  replicas: 3
  # No pod is ready before the warm-up ends, and none should wait for another.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: stream-mil}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-mil}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # Time to commit the batch in hand and leave the group.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # The Service's variables would start with STREAM_MIL_ and look like settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: stream-mil}
      containers:
        - name: worker
          image: stream-mil:0.1.0
          args: [worker]
          envFrom:
            - configMapRef: {name: stream-mil}
          env:
            - name: STREAM_MIL_INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: STREAM_MIL_KAFKA_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: stream-mil-kafka, key: username}
            - name: STREAM_MIL_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: stream-mil-kafka, key: password}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            # No CPU limit: a throttled worker lets its transactions time out.
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: kafka-ca, mountPath: /etc/kafka, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        # For `stream-mil refit`, which keeps the values that it has read in a temporary file
        - name: scratch
          emptyDir: {sizeLimit: 10Gi}
        - name: kafka-ca
          secret:
            secretName: stream-mil-kafka
            items:
              - {key: ca.pem, path: ca.pem}
---
apiVersion: v1
kind: Service
metadata:
  name: stream-mil
  labels: {app.kubernetes.io/name: stream-mil}
spec:
  clusterIP: None
  # A worker that is warming up is not ready, and is the one most worth scraping.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stream-mil}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-mil
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: stream-mil}
