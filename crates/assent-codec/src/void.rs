//! Voids as records in the policies topic. They are always JSON.

use assent_core::Void;
use serde_json::Value;

/// `None` where the value is no void, and so may be a revision.
pub fn read_void(value: &[u8]) -> Option<Result<Void, String>> {
    let fields: Value = serde_json::from_slice(value).ok()?;
    let is_void = matches!(fields.get("void")?.as_str()?, "policy" | "consents" | "links");
    is_void.then(|| serde_json::from_value(fields).map_err(|error| format!("the void cannot be read: {error}")))
}

pub fn void_json(void: &Void) -> Vec<u8> {
    serde_json::to_vec(void).unwrap_or_default()
}
