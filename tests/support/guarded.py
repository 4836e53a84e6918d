"""A broker that enforces ACLs."""

from support.broker import Broker, free_port

PASSWORD = "for-tests"


class GuardedBroker(Broker):
    """The principals log in at `guarded_address`, and have no rights yet. Clients at `address` may do anything."""

    def __init__(self, folder, principals):
        super().__init__(folder)
        self.guarded_address = f"127.0.0.1:{free_port()}"
        listeners = f"PLAINTEXT://{self.address},SASL_PLAINTEXT://{self.guarded_address}"
        users = " ".join(f'user_{principal}="{PASSWORD}"' for principal in principals)
        self.properties = {
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{self.controller_port}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
                f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }


def login(principal):
    """The librdkafka settings of a principal."""
    settings = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN"}
    return settings | {"sasl.username": principal, "sasl.password": PASSWORD}
