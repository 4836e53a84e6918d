//! From the members of a record to a checked dataset request.

use assent_core::{Action, DatasetName, DatasetRequest, TableFormat};

use crate::{
    keys::{Guarded, Members, missing},
    scalar::Times,
};

const GUARDED: [Guarded; 3] = [
    Guarded { field: "action", slips: 1, synonyms: &[] },
    Guarded { field: "source", slips: 1, synonyms: &[] },
    Guarded { field: "until", slips: 1, synonyms: &["validuntil", "expires", "expiresat"] },
];

pub(crate) fn request(members: &Members, times: Times<'_>) -> Result<(DatasetRequest, Option<TableFormat>), String> {
    let name = members.text("dataset")?.ok_or_else(|| missing("dataset"))?;
    let dataset = name.parse::<DatasetName>().map_err(|error| error.to_string())?;
    if members.text("action")?.map(|text| text.parse()).transpose()? == Some(Action::Cancel) {
        return Ok((DatasetRequest::cancel(dataset), None));
    }
    GUARDED.iter().try_for_each(|guarded| members.guard(guarded))?;
    let dsd = members.get("dsd")?.and_then(|dsd| dsd.as_str()).filter(|dsd| !dsd.trim().is_empty());
    let (format, table) =
        members.text("format")?.as_deref().map(TableFormat::parse_any).transpose()?.unwrap_or_default();
    let request = DatasetRequest {
        source: members.text("source")?,
        format,
        until: members.time("until", times)?,
        ..DatasetRequest::publish(dataset, dsd.ok_or("a PUBLISH request needs `dsd`, in Turtle")?.to_owned())
    };
    Ok((request, table))
}
