"""Everything that moves data in or out: files, messages, Kafka, Prometheus."""
