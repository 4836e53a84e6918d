//! What commands and the HTTP API ask of Kafka.
