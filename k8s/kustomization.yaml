# kubectl apply -k k8s. docs/deploying.md says what to set first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: allocator

resources:
  - namespace.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - network-policy.yaml

# components:
#   - components/listener
#   - components/prometheus-operator
#   - components/keda

images:
  - name: reserve-allocator
    newName: reserve-allocator  # where you pushed it
    newTag: 0.3.0

# A name ends in a hash of the content, so a change to any of these rolls the workers.
configMapGenerator:
  - name: allocator-policy
    files:
      - policy.yaml  # and any lookup tables that it names
  # Each key of the Secret `allocator` is a file in /etc/allocator-secrets.
  - name: allocator-settings
    literals:
      - ALLOCATOR_LOTTERY_SEED_FILE=/etc/allocator-secrets/lottery-seed
      - ALLOCATOR_REDIS_URL_FILE=/etc/allocator-secrets/redis-url
      # - ALLOCATOR_API_TOKEN_FILE=/etc/allocator-secrets/api-token
      # - ALLOCATOR_USERS_FILE=/etc/allocator-secrets/users.yaml
      # Single sign-on also needs the last line of network-policy.yaml.
      # - ALLOCATOR_OIDC_ISSUER=https://login.hospital.example
      # - ALLOCATOR_OIDC_CLIENT_ID=allocator
      # - ALLOCATOR_OIDC_CLIENT_SECRET_FILE=/etc/allocator-secrets/oidc-client-secret
      # - ALLOCATOR_OIDC_ROLE_CLAIM=roles
  # The listener has only these, so a namespace or input topics of your own go here too.
  - name: allocator-kafka
    literals:
      - ALLOCATOR_KAFKA_BROKERS=kafka.kafka.svc:9092
      # - ALLOCATOR_KAFKA_TLS=true
      # - ALLOCATOR_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      # - ALLOCATOR_KAFKA_USERNAME=allocator
      # - ALLOCATOR_KAFKA_PASSWORD_FILE=/etc/allocator-secrets/kafka-password
      # - ALLOCATOR_KAFKA_CA_FILE=/etc/allocator-secrets/kafka-ca.pem

labels:
  - pairs:
      app.kubernetes.io/name: allocator
