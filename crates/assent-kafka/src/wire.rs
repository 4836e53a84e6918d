//! Record headers, which are part of the topics' format.

/// On an observation: whose it is, as the term that the mapping made, in its normal spelling.
pub const SUBJECT: &str = "assent.subject";
/// On an observation whose person comes from one column: that column's value, where it is another spelling.
pub const BARE_SUBJECT: &str = "assent.id";
/// On an observation of a dataset with column purposes or a time of collection. Its form is Assent's own affair.
#[doc(hidden)]
pub const CONDITIONS: &str = "assent.conditions";

/// On a consent record in JSON: its event corrects the unreadable record at this `partition:offset`, whose hold ends.
pub const CORRECTS: &str = "assent.corrects";
/// On a consent record that is no event: the hold of the unreadable record at this `partition:offset` ends.
/// On the policies and requests topics it only closes the dead letter.
pub const DISMISSES: &str = "assent.dismisses";

/// On a record that an import has made of a row which it cannot read: why not.
pub const UNREADABLE: &str = "assent.unreadable";

/// On a record of an erasable log that stands in for an erased one. Its value is JSON, and names nobody who is erased.
#[doc(hidden)]
pub const RESIDUE: &str = "assent.residue";
/// The value of a record that Assent appends to an erasable log so that the broker closes a segment. It means nothing.
#[doc(hidden)]
pub const ROLL: &[u8] = br#"{"assent":"roll"}"#;

/// A dead letter's key is `<topic>/<partition>/<offset>`, its value is the original value, and these are its headers.
/// It gets a tombstone once it is corrected or dismissed, or its person is erased.
pub mod dead_letter {
    pub const TOPIC: &str = "assent.origin.topic";
    pub const PARTITION: &str = "assent.origin.partition";
    pub const OFFSET: &str = "assent.origin.offset";
    /// The original record's timestamp, in RFC 3339.
    pub const TIMESTAMP: &str = "assent.origin.timestamp";
    /// The original key's bytes, if it had one.
    pub const KEY: &str = "assent.origin.key";
    pub const CAUSE: &str = "assent.cause";
    /// `true` where the record named somebody, who is now held.
    pub const HOLDS: &str = "assent.holds";
    /// `true` where the original was too large for the topic, and is cut short.
    pub const TRUNCATED: &str = "assent.truncated";
}

/// Where Confluent's serializers put a schema's GUID.
#[doc(hidden)]
pub const VALUE_SCHEMA: &str = "__value_schema_id";
#[doc(hidden)]
pub const KEY_SCHEMA: &str = "__key_schema_id";
