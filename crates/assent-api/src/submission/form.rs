//! Plain HTML forms. A browser sends nothing at all for a box that is not ticked, yet that is the person's no.

use assent_core::{Name, Status, Timestamp, Zone};

use super::Submission;
use crate::{
    object::Object,
    params::Params,
    problem::{Code, Problem},
};

const MOST_PURPOSES: usize = 200;
const UNTICKED: &str = "the form sent neither `status` nor `offered`, which is what an unticked `status` box sends, \
                        so it was taken as a withdrawal";

impl Submission {
    /// One event for each `purpose`, and a withdrawal for each purpose that was `offered` and did not come back.
    pub(crate) fn from_form(mut fields: Params, zone: Zone, now: Timestamp) -> Result<Self, Problem> {
        let (ticked, offered) = (fields.remove("purpose"), fields.remove("offered"));
        if ticked.len().max(offered.len()) > MOST_PURPOSES {
            return Err(Code::TooLarge.because(format!("a form may have {MOST_PURPOSES} purposes")));
        }
        let mut submission = Self::new(zone, now);
        // A hidden field before a box of the same name is the usual way to give the unticked box a value.
        let status = match fields.remove("status").pop() {
            Some(status) => status,
            None if !offered.is_empty() => Status::Given.to_string(),
            None if !ticked.is_empty() => {
                submission.note(UNTICKED);
                Status::Withdrawn.to_string()
            }
            None => return Err(Problem::invalid("the form has no `status`, and names no purpose in `offered`")),
        };
        let mut shared = Object::default();
        fields.0.iter().for_each(|(name, value)| shared.push(name.as_str(), value));
        let event = |status: &str, purpose: &str| Ok(shared.borrowed().with("status", status).with("purpose", purpose));

        if ticked.is_empty() && (offered.is_empty() || status.parse() == Ok(Status::Erased)) {
            submission.add(event(&status, ""));
        }
        for purpose in &ticked {
            submission.add(event(&status, purpose));
        }
        for purpose in offered.iter().filter(|shown| !ticked.iter().any(|sent| Name::new(sent) == Name::new(shown))) {
            submission.add(event(Status::Withdrawn.as_str(), purpose));
        }
        Ok(submission)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::submission::tests::now;

    fn read(fields: &str) -> Result<Submission, Problem> {
        Submission::from_form(Params::parse(format!("subject=1&policy=shop&{fields}").as_bytes())?, Zone::Utc, now())
    }

    #[test]
    fn an_unticked_box_is_a_withdrawal() {
        let cases = [
            ("offered=news&offered=ads&purpose=ADS", "GIVEN ADS, WITHDRAWN news"),
            ("offered[]=news&offered[]=ads&submit=Save", "WITHDRAWN news, WITHDRAWN ads"),
            ("offered=news&status=GIVEN", "WITHDRAWN news"),
            ("offered=news&offered=&purpose=news&valid_until=", "GIVEN news"),
            ("purpose=news&status=WITHDRAWN&status=GIVEN", "GIVEN news"),
            ("purpose=news&status=WITHDRAWN", "WITHDRAWN news"),
            ("purpose=news&status=GIVEN", "GIVEN news"),
            ("offered=news&purpose=news&_status=WITHDRAWN", "WITHDRAWN news"),
            ("purpose=news", "WITHDRAWN news"),
            ("status=withdrawn", "WITHDRAWN all"),
            ("offered=news&status=ERASED", "ERASED all, WITHDRAWN news"),
        ];
        for (fields, expected) in cases {
            let submission = read(fields).unwrap();
            let show = |event: &assent_core::ConsentEvent| {
                format!("{} {}", event.status, event.purpose.as_deref().unwrap_or("all"))
            };
            assert_eq!(submission.events.iter().map(show).collect::<Vec<_>>().join(", "), expected, "{fields}");
            assert!(submission.refusal().is_none(), "{fields}");
        }
    }

    #[test]
    fn a_form_that_says_nothing_clear_gives_no_yes() {
        assert!(read("").is_err());
        for fields in ["status=GIVEN", "purpose=news&status=on", "offered=news&purpose=news&subject=2"] {
            let submission = read(fields).unwrap();
            assert!(submission.events.is_empty() && submission.refusal().is_some(), "{fields}");
        }
    }
}
