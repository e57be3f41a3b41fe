# kubectl apply -k manifests
#
# stowage.yaml is the chart with its default values, written by `make generate`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [stowage.yaml]
images:
  # Name the image that you built with `make image` and pushed.
  - {name: localhost/stowage, newName: localhost/stowage}
  # Match your API server's version, or be one minor behind it.
  - {name: registry.k8s.io/kube-scheduler, newTag: v1.37.2}
