# One run on Kubernetes, with KubeRay 1.6 or later. Build clusters/Dockerfile, put its name in place of
# IMAGE, then:  kubectl apply -f clusters/kuberay.yaml
# The cluster is deleted when the run ends. The run directory is on a volume that outlives it.

apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rayrcd-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rayrcd
spec:
  entrypoint: rayrcd run /home/ray/rayrcd/jobs/ridge.toml --out /runs/ridge
  submissionMode: K8sJobMode  # it submits once all pods are ready, so the run has every worker
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        # The operator polls the job through the head's Service, and fails a job that it cannot see.
        # The Service is reached only from inside the Kubernetes cluster, and only with the token.
        dashboard-host: 0.0.0.0
        disable-usage-stats: "true"
      template:
        spec:
          securityContext:
            fsGroup: 100  # the image's `users` group, which may then write to the volume
          containers:
            - name: ray-head
              image: IMAGE
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: runs, mountPath: /runs}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: rayrcd-runs}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: IMAGE
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
