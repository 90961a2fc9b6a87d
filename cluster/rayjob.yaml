# One run on Kubernetes. It needs the KubeRay operator 1.5.1 or later, which has `authOptions`.
# Set the two images to the one that you built from cluster/Dockerfile and pushed, then:
#     kubectl apply -f cluster/rayjob.yaml
#     kubectl logs --follow job/tadist
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tadist-runs
spec:
  accessModes: [ReadWriteOnce] # only the coordinator, on the head, writes checkpoints
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: tadist
spec:
  entrypoint: run-or-resume /runs/tandem example:tandem,capacity=999 --partitions 13
  backoffLimit: 3 # a lost head gets a new cluster, which resumes from the last checkpoint
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0" # as in the image
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head runs the coordinator and no blocks
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: head
              image: registry.example.com/tadist:latest
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - { name: runs, mountPath: /runs }
          volumes:
            - name: runs
              persistentVolumeClaim:
                claimName: tadist-runs
    workerGroupSpecs:
      - groupName: workers
        replicas: 3
        minReplicas: 3
        maxReplicas: 3
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.com/tadist:latest
                resources:
                  requests: { cpu: "5", memory: 8Gi }
                  limits: { cpu: "5", memory: 8Gi }
