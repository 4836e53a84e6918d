//! Puts a dataset's rows to the engine's judge.

use std::collections::BTreeMap;

use assent_codec::report::{Crossing, because};
use assent_core::{Cell, CellType, Decision, Period, Reason, Rule, Subject, Timestamp, Zone, links::LinkedHistory};
use assent_cube::{PersonTemplate, collection_period};
use assent_engine::{Exclusion, Judge, Rules};
use assent_view::{LinkQuestion, View};
use serde::Serialize;

use super::dataset::{Dataset, Row};
use crate::commands::cubes::LONG_HISTORY;

#[derive(Serialize)]
pub(super) struct Finding<'d> {
    pub row: &'d str,
    pub subject: &'d str,
    #[serde(flatten)]
    pub lack: Lack<'d>,
}

#[derive(Clone, Default, Serialize)]
pub(super) struct Lack<'d> {
    pub reason: &'static str,
    #[serde(skip)]
    pub sentence: &'static str,
    /// When the deciding event took place, or when the consent ran out.
    pub since: Option<Timestamp>,
    /// Where the dataset has several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purpose: Option<&'d str>,
    /// Where only this column's value lacks consent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<&'d str>,
    #[serde(flatten)]
    pub crossing: Option<Crossing>,
}

pub(super) struct Auditor<'d> {
    pub dataset: &'d Dataset,
    pub template: Option<&'d PersonTemplate>,
    pub view: &'d View,
    pub rules: &'d Rules,
    /// How to read a time of collection.
    pub zone: Zone,
    pub day_first: Option<bool>,
}

impl<'d> Auditor<'d> {
    /// One for each row that names nobody, or anybody without consent.
    pub fn findings(&self) -> anyhow::Result<Vec<Finding<'d>>> {
        let (mut findings, mut knows_anybody, mut long_histories) = (Vec::new(), false, BTreeMap::new());
        let policies = self.view.policies();
        for own @ Row { place: row, names, addresses, values } in &self.dataset.rows {
            if names.is_empty() || names.iter().any(|name| Subject::new(name.as_str()).is_none()) {
                let lack = Lack { reason: "no_person", sentence: "the row names nobody", ..Lack::default() };
                findings.push(Finding { row, subject: "", lack });
                continue;
            }
            for subject in names {
                let lack = match long_histories.get(&(subject, addresses, values)) {
                    Some(known) => Clone::clone(known),
                    None => {
                        let itself = || Subject::new(subject.clone()).into_iter().collect();
                        let spellings = self.template.map_or_else(itself, |template| template.spellings(subject));
                        let other_spelling = |name: &Subject<'_>| self.template?.other_spelling(name);
                        let question = LinkQuestion {
                            as_of: self.rules.first().as_of(),
                            policies: &policies,
                            other_spelling: &other_spelling,
                        };
                        let history = self.view.history_of_row(&spellings, addresses, question)?;
                        let history = history.with_routes();
                        knows_anybody |= !history.acts.is_empty();
                        let lack = self.lack(own, &history);
                        if history.acts.len() > LONG_HISTORY {
                            long_histories.insert((subject, addresses, values), lack.clone());
                        }
                        lack
                    }
                };
                if let Some(lack) = lack {
                    findings.push(Finding { row, subject, lack });
                    break;
                }
            }
        }
        if !knows_anybody && !self.dataset.rows.is_empty() {
            tracing::warn!(
                "the dataset has rows but no known person, which is nearly always a spelling mismatch: \
                 compare its people with the events' `subject`, and see --person-template"
            );
        }
        Ok(findings)
    }

    fn collected(&self, row: &Row) -> Option<Period> {
        let (conditions, now) = (&self.dataset.conditions, self.rules.first().time());
        let column = conditions.collected_at.as_ref()?;
        match row.values.iter().find(|(own, _)| own == column) {
            Some((_, text)) => collection_period(Cell { text, datatype: CellType::Text }, self.zone, self.day_first),
            // Where the time itself is withheld, only present consent can be checked.
            None => conditions.column_purposes.contains_key(column).then_some(Period { first: now, last: now }),
        }
    }

    fn lack(&self, row: &'d Row, history: &LinkedHistory<'_>) -> Option<Lack<'d>> {
        let (conditions, ruling) =
            (&self.dataset.conditions, Judge::new(self.rules).ruling(&history.acts, self.collected(row)));
        let of = |why: Exclusion| Lack { reason: why.as_str(), sentence: why.sentence(), ..Lack::default() };
        if let Some(why) = ruling.out {
            return self.rules.of_rows().iter().find_map(|rule| self.lack_now(rule, history)).or(Some(of(why)));
        }
        let (column, _) =
            row.values.iter().find(|(column, _)| conditions.needed_by(column).overlaps(ruling.withheld))?;
        let is_needed = |rule: &&Rule| {
            conditions.column_purposes[column].iter().any(|own| assent_core::Name::new(own) == rule.purpose())
        };
        let now = self.rules.of_columns().iter().filter(is_needed).find_map(|rule| self.lack_now(rule, history));
        Some(Lack { column: Some(column), ..now.unwrap_or(of(Exclusion::CollectedWithoutConsent)) })
    }

    fn lack_now(&self, rule: &'d Rule, history: &LinkedHistory<'_>) -> Option<Lack<'d>> {
        let Decision { reason, ends, by, .. } =
            Some(rule.decide(&history.acts)).filter(|decision| !decision.allowed())?;
        Some(Lack {
            reason: reason.as_str(),
            sentence: if reason == Reason::Held { because(reason, &history.acts) } else { reason.sentence() },
            since: ends.filter(|&end| end <= rule.time()).or(by.map(|act| act.at)),
            purpose: (self.rules.all().len() > 1).then(|| rule.purpose().as_str()),
            column: None,
            crossing: by.and_then(|act| Crossing::of(&act, history)),
        })
    }
}
