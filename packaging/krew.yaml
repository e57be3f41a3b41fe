apiVersion: krew.googlecontainertools.github.com/v1alpha2
kind: Plugin
metadata:
  name: stowage
spec:
  version: v@VERSION@
  shortDescription: Show a shared GPU pool and its queue
  description: |
    Shows the pool, the queue and the teams of the Stowage scheduler, says why
    a job waits and when it should start, and sums GPU-hours by team.
  platforms:
    - selector:
        matchLabels: {os: linux, arch: "@ARCH@"}
      uri: "@URL@"
      sha256: "@SHA256@"
      files:
        - {from: stowage, to: .}
        - {from: LICENSE, to: .}
      bin: stowage
