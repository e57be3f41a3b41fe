# Two whole GPUs of a recent model, from NVIDIA's DRA driver.
apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata:
  name: two-recent-gpus
spec:
  spec:
    devices:
      requests:
        - name: gpus
          exactly:
            deviceClassName: gpu.nvidia.com
            count: 2
            selectors:
              - cel:
                  expression: device.attributes['gpu.nvidia.com'].cudaComputeCapability.compareTo(semver('8.0.0')) >= 0
---
apiVersion: v1
kind: Pod
metadata:
  name: trainer
spec:
  schedulerName: stowage
  resourceClaims:
    - {name: gpus, resourceClaimTemplateName: two-recent-gpus}
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        claims: [{name: gpus}]
