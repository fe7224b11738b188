# The whole service on one machine, with no TLS and no passwords. See docs/deploying.md.
name: allocator

x-image: &image
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s

x-worker: &worker
  <<: *image
  environment:
    ALLOCATOR_KAFKA_BROKERS: kafka:19092
    ALLOCATOR_REDIS_URL: redis://redis:6379/0
    ALLOCATOR_LOTTERY_SEED: ${ALLOCATOR_LOTTERY_SEED:?put one in .env, as docs/deploying.md shows}
    ALLOCATOR_API_TOKEN: ${ALLOCATOR_API_TOKEN:-}
    ALLOCATOR_USERS_FILE: ${ALLOCATOR_USERS_FILE:-}
    ALLOCATOR_OIDC_ISSUER: ${ALLOCATOR_OIDC_ISSUER:-}
    ALLOCATOR_OIDC_CLIENT_ID: ${ALLOCATOR_OIDC_CLIENT_ID:-}
    ALLOCATOR_OIDC_CLIENT_SECRET: ${ALLOCATOR_OIDC_CLIENT_SECRET:-}
    ALLOCATOR_OIDC_ROLE_CLAIM: ${ALLOCATOR_OIDC_ROLE_CLAIM:-}
    ALLOCATOR_OIDC_ROLES: ${ALLOCATOR_OIDC_ROLES:-}
    ALLOCATOR_OIDC_SCOPES: ${ALLOCATOR_OIDC_SCOPES:-}
    ALLOCATOR_OIDC_NAME_CLAIM: ${ALLOCATOR_OIDC_NAME_CLAIM:-}
    ALLOCATOR_OIDC_CA_FILE: ${ALLOCATOR_OIDC_CA_FILE:-}
    ALLOCATOR_SESSION_IDLE: ${ALLOCATOR_SESSION_IDLE:-}
  volumes:
    # The folder, for lookup tables, and so that a users file that an editor replaces is seen.
    - ./k8s:/etc/allocator:ro
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  worker-1:
    <<: *worker
    ports: ["127.0.0.1:9464:9464"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:9465:9464"]

  listener:
    <<: *image
    command: [listen, --host=0.0.0.0, --port=2575, "--http=0.0.0.0:9464"]
    ports: ["127.0.0.1:2575:2575"]
    environment:
      ALLOCATOR_KAFKA_BROKERS: kafka:19092

  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      CLUSTER_ID: YWxsb2NhdG9yLWxvY2FsIQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The workers create the topics, with the retention that recovery needs.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 90s

  redis:
    image: redis:8.2-alpine
    restart: unless-stopped
    command: redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      start_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    entrypoint: [sh, -ec]
    command:
      - |
        sed '1,/^spec:/d' /monitoring/alerts.yaml > /tmp/rules.yaml
        exec prometheus --config.file=/monitoring/prometheus.yaml --storage.tsdb.path=/prometheus
    volumes:
      - ./monitoring:/monitoring:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/allocator.json
    volumes:
      - ./monitoring/dashboard.json:/etc/dashboards/allocator.json:ro
      - ./monitoring/grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/allocator.yaml:ro
      - ./monitoring/grafana/datasources.yaml:/etc/grafana/provisioning/datasources/allocator.yaml:ro

volumes:
  kafka:
  redis:
  prometheus:
