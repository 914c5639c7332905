variable "bucket" {
  description = "Name of the bucket to create."
  type        = string
}

variable "region" {
  description = "Region of the bucket and the cluster."
  type        = string
}

variable "name" {
  description = "Name of the cluster and the image repository, and the prefix of the roles."
  type        = string
  default     = "solarcompute"
}

variable "image_tag" {
  description = "Tag of the image that the nodes run. A tag cannot be pushed twice."
  type        = string
  default     = "0.1.0"
}

variable "ssh_cidrs" {
  description = "IPv4 ranges that may reach the launcher's nodes by SSH. KubeRay needs none."
  type        = set(string)
  default     = []

  validation {
    condition     = alltrue([for range in var.ssh_cidrs : can(cidrnetmask(range)) && try(tonumber(split("/", range)[1]) >= 16, false)])
    error_message = "Give IPv4 ranges no wider than /16, such as 203.0.113.7/32."
  }
}

variable "vpc_id" {
  description = "A VPC with public subnets for the launcher's nodes. Null means the default VPC."
  type        = string
  default     = null
}

variable "eks_cluster" {
  description = "An EKS cluster whose KubeRay pods get access to the bucket, through Pod Identity."
  type        = string
  default     = null
}

variable "old_version_days" {
  description = "Days for which a replaced or deleted object can be recovered."
  type        = number
  default     = 7
}
