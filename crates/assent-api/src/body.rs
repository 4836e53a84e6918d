//! Request bodies, bounded in size and time.

use std::{convert::Infallible, time::Duration};

use assent_codec::text;
use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, header},
};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Body as _;

use crate::{
    params::{MOST_FIELDS, Params, too_many_fields},
    problem::{Code, Problem},
};

const TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) async fn read(body: Body, limit: usize) -> Result<Bytes, Problem> {
    let too_large = || Code::TooLarge.because(format!("the body is larger than {limit} bytes: send it in parts"));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(TIMEOUT, Limited::new(body, limit).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Problem::invalid("the body was cut off")),
        Err(_) => Err(Code::SlowBody.because(format!("the body did not arrive within {} s", TIMEOUT.as_secs()))),
    }
}

/// JSON goes by its looks, since `curl -d` and `sendBeacon` both label it as something else.
pub(crate) fn is_json(headers: &HeaderMap, text: &str) -> bool {
    text.trim_start().starts_with(['{', '[']) || content_type(headers).to_ascii_lowercase().contains("json")
}

/// The fields of a form, in either of the encodings that browsers use. Files are passed over.
pub(crate) async fn form(headers: &HeaderMap, body: Bytes) -> Result<Params, Problem> {
    let content_type = content_type(headers);
    if content_type.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded") {
        return Params::parse(&body);
    }
    let boundary = multer::parse_boundary(content_type).map_err(|_| {
        Code::UnsupportedMediaType
            .because("send application/json, application/x-www-form-urlencoded or multipart/form-data")
    })?;
    let malformed = |_| Problem::invalid("the multipart body is malformed");
    let mut parts = multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut fields = Params::default();
    while let Some(part) = parts.next_field().await.map_err(malformed)? {
        if fields.0.len() == MOST_FIELDS {
            return Err(too_many_fields());
        }
        if let (Some(name), None) = (part.name().map(str::to_owned), part.file_name()) {
            fields.0.push((name, text::decode(&part.bytes().await.map_err(malformed)?).into_owned()));
        }
    }
    Ok(fields)
}

fn content_type(headers: &HeaderMap) -> &str {
    headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
