# Apply this first. On EKS, infra/terraform gives the two service accounts their access to the bucket.
apiVersion: v1
kind: Namespace
metadata:
  name: solarcompute
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# KubeRay lets the head's account resize the cluster, so the workers have their own.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: solarcompute-head
  namespace: solarcompute
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: solarcompute-worker
  namespace: solarcompute
automountServiceAccountToken: false
