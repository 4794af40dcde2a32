# A worker is busy while the queue has jobs, so scaling on CPU follows the queue.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sklar-worker
spec:
  selector:
    matchLabels: {app: sklar-worker}
  template:
    metadata:
      labels: {app: sklar-worker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      # A Service called sklar would add SKLAR_* variables of its own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 130
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: sklar
          image: sklar:0.1.0
          args: [worker]
          env:
            - name: SKLAR_NATS
              valueFrom:
                secretKeyRef: {name: sklar, key: nats}
            - {name: SKLAR_NATS_REPLICAS, value: "3"}
            - {name: SKLAR_NATS_MAX_BYTES, value: 4GB}
            - {name: SKLAR_GRACE, value: "120"}
          ports:
            - {name: http, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 2
          # The CPU limit sets the number of threads.
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: sklar-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sklar-worker}
  minReplicas: 1
  maxReplicas: 32
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
