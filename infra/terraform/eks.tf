# Roles for the service accounts in cluster/kuberay/namespace.yaml, made only when eks_cluster is set.

locals {
  pods = toset(var.eks_cluster == null ? [] : ["head", "worker"])
}

data "aws_iam_policy_document" "trust_pods" {
  statement {
    actions = ["sts:AssumeRole", "sts:TagSession"]

    principals {
      type        = "Service"
      identifiers = ["pods.eks.amazonaws.com"]
    }
  }
}

data "aws_iam_policy_document" "head_pod" {
  source_policy_documents = [
    data.aws_iam_policy_document.use_runs.json,
    data.aws_iam_policy_document.read_inputs.json,
  ]
}

resource "aws_iam_role" "pod" {
  for_each = local.pods

  name               = "${var.name}-${each.key}-pod"
  assume_role_policy = data.aws_iam_policy_document.trust_pods.json
}

resource "aws_iam_role_policy" "pod" {
  for_each = local.pods

  role   = aws_iam_role.pod[each.key].id
  policy = each.key == "head" ? data.aws_iam_policy_document.head_pod.json : data.aws_iam_policy_document.use_runs.json
}

resource "aws_eks_pod_identity_association" "pod" {
  for_each = local.pods

  cluster_name    = var.eks_cluster
  namespace       = "solarcompute"
  service_account = "solarcompute-${each.key}"
  role_arn        = aws_iam_role.pod[each.key].arn
}
