# 20Gi of one GPU's memory. The driver must offer its GPUs for several allocations.
apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata:
  name: gpu-20gi
spec:
  spec:
    devices:
      requests:
        - name: gpu
          exactly:
            deviceClassName: gpu.nvidia.com
            capacity:
              requests: {memory: 20Gi}
---
apiVersion: v1
kind: Pod
metadata:
  name: notebook
spec:
  schedulerName: stowage
  resourceClaims:
    - {name: gpu, resourceClaimTemplateName: gpu-20gi}
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        claims: [{name: gpu}]
