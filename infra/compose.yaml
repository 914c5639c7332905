# A head, a worker and an S3 server on one machine. The three secrets come from your shell: see docs/deployment.md.

name: solarcompute

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${SOLARCOMPUTE_S3_KEY:?choose an access key for the local S3 server}
  AWS_SECRET_ACCESS_KEY: ${SOLARCOMPUTE_S3_SECRET:?choose a secret for the local S3 server}

x-node: &node
  build: ..
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  shm_size: 3gb
  ulimits:
    nofile: 65536
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://s3:8333
    AWS_DEFAULT_REGION: us-east-1
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?choose a token for the cluster}

services:
  s3:
    image: chrislusf/seaweedfs:4.48
    # The master, volume and filer servers check no keys, so they stay on the container's loopback.
    command: >-
      server -dir=/data -ip=127.0.0.1 -ip.bind=127.0.0.1
      -master.telemetry=false -master.volumePreallocate=false -master.volumeSizeLimitMB=1024
      -volume.max=100 -volume.preStopSeconds=0
      -s3 -s3.ip.bind=0.0.0.0 -s3.port.iceberg=0 -s3.port.lance=0
    environment: *keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["s3:/data"]

  # Waits for the server, which creates the bucket on the first write, and exits.
  bucket:
    <<: *node
    command:
      - python
      - -c
      - |
        import boto3, botocore.config
        patient = botocore.config.Config(retries={"mode": "standard", "max_attempts": 12})
        boto3.client("s3", config=patient).put_object(Bucket="solarcompute", Key="ready", Body=b"ready")
    depends_on: [s3]

  head:
    <<: *node
    command: >-
      ray start --block --head --port=6379 --num-cpus=0 --object-store-memory=2147483648 --dashboard-host=0.0.0.0
    ports: ["127.0.0.1:8265:8265"]
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:8265/api/gcs_healthz"]
      interval: 5s
      start_period: 60s
    depends_on:
      bucket: {condition: service_completed_successfully}

  worker:
    <<: *node
    command: ray start --block --address=head:6379 --object-store-memory=2147483648
    depends_on:
      head: {condition: service_healthy}

volumes:
  s3:
