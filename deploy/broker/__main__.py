"""`make broker`: runs until Ctrl-C, and keeps nothing."""

import argparse
import signal
import sys
import tempfile
import time
from pathlib import Path

from deploy.broker import Broker, BrokerError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m deploy.broker", description="Apache Kafka on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka. The first time, Maven fetches it.", flush=True)
    try:
        with tempfile.TemporaryDirectory(prefix="tickcast-broker-") as folder, Broker(Path(folder), port) as broker:
            print(f"Ready: --brokers {broker.address}. Ctrl-C stops it and discards its topics.", flush=True)
            while broker.is_running:
                time.sleep(0.5)
            sys.exit(f"The broker stopped by itself:\n{broker.log.read_text()[-2000:]}")
    except BrokerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


main()
