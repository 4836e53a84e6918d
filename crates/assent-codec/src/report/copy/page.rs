//! A person's copy as one HTML file that they can read and print. It loads nothing and runs nothing.

use assent_core::{Kind, Timestamp};
use html_escape::encode_safe;

use super::{CopiedDataset, PersonCopy};

impl PersonCopy {
    pub fn to_html(&self) -> String {
        let controller = &self.controller;
        let facts = [
            ("About", Some(self.subject.clone())),
            ("Made", Some(moment(self.created))),
            ("Controller", controller.name.clone()),
            ("Address", controller.address.clone()),
            ("Contact", controller.contact.clone()),
            ("To withdraw", controller.withdraw_url.clone()),
        ];
        let fact = |(label, value): (&str, Option<String>)| Some(format!("<dt>{label}</dt><dd>{}</dd>", text(&value?)));
        let mut content = format!("<dl>{}</dl>\n", String::from_iter(facts.into_iter().filter_map(fact)));
        if !self.known {
            content += "<p>Nothing is on record under this name.</p>\n";
        }
        content.extend([self.choices_section(), self.events_section(), self.links_section()]);
        content += "<h2>Your data that is in use now</h2>\n";
        content.extend(self.datasets.iter().map(dataset_section));
        if self.datasets.is_empty() {
            content += "<p>None.</p>\n";
        }
        let receipt = self.receipt["dct:identifier"].as_str().unwrap_or_default();
        content += &format!(
            "<h2>Receipt</h2>\n<p>The JSON form of this copy has your consent receipt, {}.</p>",
            text(receipt)
        );
        include_str!("page.html").replace("<!-- content -->", &content)
    }

    fn choices_section(&self) -> String {
        let rows = self.choices.iter().map(|choice| {
            let answer = if choice.allowed { "Yes" } else { "No" };
            let ends = choice.ends.map(moment).unwrap_or_default();
            vec![choice.purpose.clone(), choice.policy.clone(), answer.into(), choice.reason.sentence().into(), ends]
        });
        section("What you consent to", &["Purpose", "Policy", "Consent", "Why", "Ends"], rows)
    }

    fn events_section(&self) -> String {
        let rows = self.events.iter().map(|event| {
            let what = match event.status {
                Kind::Given => "Consent given",
                Kind::Refused => "Consent refused",
                Kind::Withdrawn => "Consent withdrawn",
                Kind::Erased => "Erased",
                Kind::Held => "An unreadable message, taken as a no",
            };
            let details = [
                event.policy.as_ref().map(|policy| format!("policy {policy}")),
                event.version.as_ref().map(|version| format!("version {version}")),
                event.valid_until.map(|until| format!("until {}", moment(until))),
                event.under.as_ref().map(|name| format!("as {name}")),
                event.given_by.as_ref().map(|agent| format!("by {agent}")),
                event.source.as_ref().map(|source| format!("through {source}")),
                event.event_id.as_ref().map(|id| format!("reference {id}")),
                event.voided.then(|| "voided as a mistake".to_owned()),
            ];
            let purpose = event.purpose.clone().unwrap_or_else(|| "all".to_owned());
            vec![
                moment(event.registered_on),
                what.into(),
                purpose,
                Vec::from_iter(details.into_iter().flatten()).join(", "),
            ]
        });
        section("What is on record", &["When", "What", "Purpose", "Details"], rows)
    }

    fn links_section(&self) -> String {
        let rows = self.links.iter().map(|link| {
            let [subject, identifier] = [&link.ends.subject, &link.ends.identifier]
                .map(|name| name.clone().unwrap_or_else(|| "erased".to_owned()));
            let verified = if link.verified { "Yes" } else { "No" };
            vec![identifier, subject, moment(link.since), link.until.map(moment).unwrap_or_default(), verified.into()]
        });
        section("Your other identifiers", &["Identifier", "Linked to", "Since", "Until", "Verified"], rows)
    }
}

fn dataset_section(CopiedDataset { dataset, purposes, rows }: &CopiedDataset) -> String {
    let mut columns = Vec::new();
    for (name, _) in rows.iter().flat_map(|row| &row.0) {
        columns.extend(Some(name.as_str()).filter(|name| !columns.contains(name)));
    }
    let rows = rows.iter().map(|row| {
        let value = |column: &&str| row.0.iter().find(|(name, _)| name == column).map(|(_, value)| value.clone());
        columns.iter().map(|column| value(column).unwrap_or_default()).collect()
    });
    format!("<h3>{}, for {}</h3>\n{}", text(dataset), text(&purposes.join(" and ")), table(&columns, rows))
}

fn section(title: &str, columns: &[&str], rows: impl ExactSizeIterator<Item = Vec<String>>) -> String {
    format!("<h2>{title}</h2>\n{}", if rows.len() == 0 { "<p>None.</p>\n".to_owned() } else { table(columns, rows) })
}

/// On a narrow screen each cell is shown under its label.
fn table(columns: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let head = String::from_iter(columns.iter().map(|column| format!(r#"<th scope="col">{}</th>"#, text(column))));
    let cell =
        |(column, value): (&&str, &String)| format!(r#"<td data-label="{}">{}</td>"#, encode_safe(column), text(value));
    let row = |cells: Vec<String>| format!("<tr>{}</tr>\n", String::from_iter(columns.iter().zip(&cells).map(cell)));
    format!("<table><thead><tr>{head}</tr></thead><tbody>\n{}</tbody></table>\n", String::from_iter(rows.map(row)))
}

fn text(value: &str) -> String {
    if value.is_empty() { String::new() } else { format!("<bdi>{}</bdi>", html_escape::encode_text(value)) }
}

fn moment(time: Timestamp) -> String {
    let exact = time.to_string();
    format!("{} UTC", exact.get(..19).unwrap_or(&exact).replace('T', " "))
}
