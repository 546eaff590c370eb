apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - settings.yaml
  - worker.yaml
images:
  # Where you pushed the image built from deploy/Dockerfile.
  - name: stream-mil
    newName: registry.example.com/stream-mil
