//! The follower, the dataset jobs and the publisher: all of Assent that speaks Kafka.
