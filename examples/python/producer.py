"""Records one person's answer about the shop's newsletter.

python producer.py 127.0.0.1:9092 assent 5 WITHDRAWN
"""

import json
import sys
import uuid
from datetime import UTC, datetime

from confluent_kafka import KafkaError, Producer

brokers, prefix, subject, status = sys.argv[1:]
event = {
    "subject": subject,
    "status": status,
    "policy": "shop",
    "purpose": "newsletter",
    "registered_on": datetime.now(UTC).isoformat(),
    # Send the same id with a retry, and the retry cannot outvote a withdrawal that came in between.
    "event_id": str(uuid.uuid4()),
}

outcomes: list[KafkaError | None] = []
producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
# The key tells Assent whom to hold back if it cannot read the value.
producer.produce(
    f"{prefix}.consents", key=subject, value=json.dumps(event), on_delivery=lambda error, _: outcomes.append(error)
)
producer.flush(30)
# Tell the person that it is done only once Kafka has it.
if outcomes != [None]:
    sys.exit(f"the answer was not recorded: {outcomes or 'Kafka did not answer'}")
