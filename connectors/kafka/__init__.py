"""Apache Kafka: the log, its topics and its security settings."""
