apiVersion: v2
name: stowage
description: A second scheduler for pools that are often full
type: application
version: 0.1.0
appVersion: 0.1.0
# The -0 admits versions such as v1.33.5-eks-113cf36, which Helm takes for pre-releases.
kubeVersion: ">=1.33.0-0"
keywords: [scheduler, gpu, bin-packing]
