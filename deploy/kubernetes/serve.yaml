# The data folder, which holds nightly.yaml, and `discrim serve`. Set PREFECT_API_URL to your Prefect server's.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: discrim-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: discrim-serve
spec:
  replicas: 1
  strategy: {type: Recreate}  # never two at once
  selector:
    matchLabels: {app.kubernetes.io/name: discrim-serve}
  template:
    metadata:
      labels: {app.kubernetes.io/name: discrim-serve}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: serve
          image: discrim:0.3.0
          args: [discrim, serve, /data/nightly.yaml]
          env:
            - {name: PREFECT_API_URL, value: "http://prefect-server.prefect:4200/api"}
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://discrim-scheduler:8786"}
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: discrim-data}
