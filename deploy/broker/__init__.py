"""A real Apache Kafka on loopback, for trying tickcast and for its tests. It needs Java 17 and Maven."""

from deploy.broker.cluster import Cluster
from deploy.broker.jars import BrokerError, missing_tools
from deploy.broker.process import Broker, free_port

__all__ = ["Broker", "BrokerError", "Cluster", "free_port", "missing_tools"]
