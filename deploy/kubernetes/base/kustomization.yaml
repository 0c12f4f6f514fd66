# Coordinators on your PostgreSQL, and GPU workers. docs/deploy.md says how to make the secrets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: recorrect
resources: [coordinator.yaml, gpu-worker.yaml]
images: # Add a newName to each: where you pushed it.
  - {name: recorrect, newTag: 0.2.0}
  - {name: recorrect-cuda, newTag: 0.2.0}
