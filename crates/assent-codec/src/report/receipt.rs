//! A consent receipt in the W3C Data Privacy Vocabulary, shaped after ISO/IEC TS 27560.

use assent_core::{
    Act, Decision, DpvStatus, EventId, Kind, Policies, Reason, Rule, Timestamp, Version, links::LinkedHistory,
};
use serde::Deserialize;
use serde_json::{Value, json};
use siphasher::sip128::SipHasher;

use super::Question;

/// The `[controller]` table of the configuration. A receipt says nothing of what is not set here.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Controller {
    pub name: Option<String>,
    /// The IRI that identifies the controller.
    pub iri: Option<String>,
    pub address: Option<String>,
    /// Where to write or call about personal data.
    pub contact: Option<String>,
    /// Text, or an IRI such as `https://w3id.org/dpv/loc#IE`.
    pub jurisdiction: Option<String>,
    /// Text, or an IRI such as `https://w3id.org/dpv/legal/eu#law-GDPR`.
    pub law: Option<String>,
    /// Where a person can withdraw.
    pub withdraw_url: Option<String>,
}

/// The receipt as JSON-LD, with one record for each policy and purpose that the person has answered.
pub fn receipt(question: &Question<'_>, history: &[Act<'_>], policies: &Policies, controller: &Controller) -> Value {
    receipt_with_links(question, &LinkedHistory::without_links(history.to_vec()), policies, controller)
}

/// The same, which shows no event that may be somebody else's. Such a no still decides the status.
pub fn receipt_with_links(
    question: &Question<'_>,
    history: &LinkedHistory<'_>,
    policies: &Policies,
    controller: &Controller,
) -> Value {
    let (acts, policies) = question.known(&history.acts, policies);
    let is_theirs = |act: &Act<'_>| history.route(act).is_none_or(|route| route.is_theirs);
    let theirs: Vec<_> = acts.iter().copied().filter(is_theirs).collect();
    let spellings: Vec<_> = question.spellings.iter().map(|subject| subject.as_str()).collect();
    let controller_node = controller.node();
    let record = |(policy, rule): (String, Rule)| {
        let events = events_under(&rule, &theirs);
        events.iter().find(|act| act.purpose.is_some())?;
        let id = uuid(&json!([spellings, policy, rule.purpose()]));
        let mut decision = rule.decide(&acts);
        decision.by = decision.by.filter(is_theirs);
        let is_answer = |act: &&Act<'_>| matches!(act.kind, Kind::Given | Kind::Refused) || act.version.is_some();
        let answer = decision.by.as_ref().filter(is_answer).or_else(|| events.iter().copied().rfind(is_answer));
        let answer = answer.or(events.last().copied())?;
        let answered = answered_version(answer, &rule);
        Some(json!({
            "@id": format!("urn:uuid:{id}"),
            "@type": "dpv:ConsentRecord",
            "dct:identifier": id,
            "dct:conformsTo": {"@id": "https://w3id.org/dpv/schema/dpv-27560#record"},
            "dpv:hasDataSubject": {"@type": "dpv:DataSubject", "dct:identifier": spellings},
            "dpv:hasDataController": controller_node,
            "dpv:hasJurisdiction": filled(&controller.jurisdiction).map(iri_or_text),
            "dpv:hasApplicableLaw": filled(&controller.law).map(iri_or_text),
            "dpv:hasProcess": {
                "@type": "dpv:Process",
                "dpv:hasPurpose": {
                    "@id": iri(rule.purpose().as_str()),
                    "@type": "dpv:Purpose",
                    "skos:prefLabel": rule.purpose(),
                },
                "dpv:hasLegalBasis": {"@id": "dpv:Consent"},
                "dpv:hasStatus": {"@id": current_status(&decision)},
            },
            "dpv:hasNotice": {
                "@type": "dpv:ConsentNotice",
                "dct:title": policy,
                "schema:version": answered.map(Version::name).or(answer.version),
                "dct:date": answered.map(|version| time(version.revision.effective_from)),
            },
            "dpv:hasConsentControl": filled(&controller.withdraw_url).map(|url| json!({
                "@type": "dpv:WithdrawConsent",
                "dpv:isExercisedAt": iri_or_text(url),
            })),
            "dpv:hasConsentStatus": statuses(&events, &rule),
        }))
    };
    let records: Vec<_> = question.rules(&acts, &policies).into_iter().filter_map(record).collect();
    let id = uuid(&json!([spellings, question.now, records]));
    without_nulls(json!({
        "@context": {
            "dct": "http://purl.org/dc/terms/",
            "dpv": "https://w3id.org/dpv#",
            "schema": "https://schema.org/",
            "skos": "http://www.w3.org/2004/02/skos/core#",
            "xsd": "http://www.w3.org/2001/XMLSchema#",
        },
        "@id": format!("urn:uuid:{id}"),
        "@type": "dpv:ConsentReceipt",
        "dct:identifier": id,
        "dct:conformsTo": {"@id": "https://w3id.org/dpv/schema/dpv-27560#receipt"},
        "dct:created": time(question.now),
        "dct:valid": time(question.time()),
        "dct:publisher": controller_node,
        "schema:recipient": {"@id": "dpv:DataSubject"},
        "dpv:hasRecordOfActivity": records,
    }))
}

impl Controller {
    /// Whether a receipt can say who issued it.
    pub fn is_named(&self) -> bool {
        filled(&self.name).is_some() || filled(&self.iri).is_some()
    }

    fn node(&self) -> Option<Value> {
        let node = json!({
            "@id": self.iri.as_deref().and_then(iri),
            "@type": "dpv:DataController",
            "dpv:hasName": filled(&self.name),
            "dpv:hasAddress": filled(&self.address),
            "dpv:hasContact": filled(&self.contact),
        });
        (self.is_named() || filled(&self.address).is_some() || filled(&self.contact).is_some()).then_some(node)
    }
}

fn filled(setting: &Option<String>) -> Option<&str> {
    setting.as_deref().filter(|text| !text.trim().is_empty())
}

/// The version that the act names, also by its IRI in the place of the policy, or else the one in force at its time.
fn answered_version<'r>(act: &Act<'_>, rule: &'r Rule) -> Option<&'r Version> {
    let named = |name| rule.versions().iter().find(|version| version.name() == name);
    let in_force = || rule.versions().iter().rfind(|version| version.revision.effective_from <= act.at);
    act.version
        .map_or_else(|| act.policy.filter(|name| name.as_str().contains(':')).and_then(named).or_else(in_force), named)
}

/// The person's own answers that bear on the rule's policy and purpose.
fn events_under<'h, 'a>(rule: &Rule, acts: &'h [Act<'a>]) -> Vec<&'h Act<'a>> {
    let bears = |act: &&Act<'_>| !act.kind.is_blanket() && rule.concerns(act);
    let decided_by = rule.decide(acts).by;
    let events = acts.iter().filter(bears).filter(|act| act.at <= rule.time() || Some(**act) == decided_by);
    // A withdrawal of everything belongs to a record only once the record has begun.
    events.skip_while(|act| act.policy.is_none() || act.purpose != Some(rule.purpose())).collect()
}

fn statuses(events: &[&Act<'_>], rule: &Rule) -> Vec<Value> {
    let mut after_yes = false;
    let status = |act: &&Act<'_>| {
        let is_yes = act.kind == Kind::Given;
        let (source, dpv_status) = DpvStatus::split(act.source);
        let class = dpv_status.map(DpvStatus::as_str).unwrap_or(match act.kind {
            Kind::Given if after_yes => "RenewedConsentGiven",
            Kind::Given => "ConsentGiven",
            Kind::Refused => "ConsentRefused",
            _ => "ConsentWithdrawn",
        });
        let the_person = dpv_status.is_none().then(|| json!({"@id": "dpv:DataSubject"}));
        after_yes = is_yes;
        let version = answered_version(act, rule);
        let lifetime = version.and_then(|version| version.revision.validity_days).map(|days| act.at.plus_days(days));
        json!({
            "@type": format!("dpv:{class}"),
            "dct:identifier": act.event_id.filter(|id| id.is_from_producer()),
            "schema:version": act.version.or(version.map(|version| version.name())),
            "dpv:isIndicatedAtTime": time(act.at),
            "dpv:isIndicatedBy": act.given_by.map(|agent| json!({"dct:identifier": agent})).or(the_person),
            "dpv:hasIndicationMethod": source,
            "dpv:hasDuration": act.valid_until.or(lifetime).filter(|_| is_yes).map(|ends| json!({
                "@type": "dpv:UntilTimeDuration",
                "schema:endDate": time(ends),
            })),
        })
    };
    events.iter().map(status).collect()
}

fn current_status(decision: &Decision<'_>) -> String {
    let stated = decision.by.and_then(|act| DpvStatus::split(act.source).1).map(DpvStatus::as_str);
    let term = stated.unwrap_or(match decision.reason {
        Reason::Given => "ConsentGiven",
        Reason::Refused => "ConsentRefused",
        Reason::Withdrawn | Reason::Erased => "ConsentWithdrawn",
        Reason::Expired => "ConsentExpired",
        Reason::NeedsReconsent | Reason::PurposeNotInPolicy => "ConsentInvalidated",
        Reason::Held | Reason::NoConsent | Reason::UnknownPolicy | Reason::NoVersionInForce => "ConsentUnknown",
    });
    format!("dpv:{term}")
}

fn time(time: Timestamp) -> Value {
    json!({"@type": "xsd:dateTime", "@value": time})
}

fn iri(text: &str) -> Option<&str> {
    oxrdf::NamedNodeRef::new(text).ok().map(|node| node.as_str())
}

fn iri_or_text(text: &str) -> Value {
    iri(text).map_or_else(|| text.into(), |iri| json!({"@id": iri}))
}

/// A version 8 UUID that the same content always gets.
fn uuid(content: &Value) -> String {
    let mut bytes = SipHasher::new().hash(content.to_string().as_bytes()).as_bytes();
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x80, bytes[8] & 0x3f | 0x80);
    EventId::Uuid(bytes).to_string()
}

fn without_nulls(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        Value::Object(members) => members
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| (key, without_nulls(value)))
            .collect(),
        plain => plain,
    }
}
