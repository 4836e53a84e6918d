//! Consent events to and from Avro, JSON, CSV and RDF.
