# The replicas that answer callers. They leave jobs to the workers.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sklar
spec:
  selector:
    matchLabels: {app: sklar}
  template:
    metadata:
      labels: {app: sklar}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      # A Service called sklar would add SKLAR_* variables of its own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 135
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: sklar
          image: sklar:0.1.0
          args: [serve]
          env:
            - name: SKLAR_NATS
              valueFrom:
                secretKeyRef: {name: sklar, key: nats}
            - {name: SKLAR_NATS_REPLICAS, value: "3"}
            - {name: SKLAR_NATS_MAX_BYTES, value: 4GB}
            - name: SKLAR_KEYS
              valueFrom:
                secretKeyRef: {name: sklar, key: keys}
            - {name: SKLAR_JOB_SLOTS, value: "0"}
            - {name: SKLAR_DRAIN, value: "8"}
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
            requests: {cpu: "2", memory: 5Gi}
            limits: {cpu: "2", memory: 5Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: sklar
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: sklar}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
---
apiVersion: v1
kind: Service
metadata:
  name: sklar
spec:
  selector: {app: sklar}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sklar
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: sklar}
