"""The fault harness: seeded traffic, real processes, real Kafka, and a checker that shares no code with Assent."""
