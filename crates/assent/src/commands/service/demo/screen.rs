//! The demo's one screen, of 80 columns and 24 lines.

use std::{fmt::Display, io, net::SocketAddr};

use assent_stream::{Connection, client::InProcessBroker};
use clap::builder::styling::{AnsiColor, Style};

use super::story::Content;
use crate::{logging::takes_colour, output::print};

const TITLE: usize = 12;
const STORY: usize = 48;

const STRONG: Style = Style::new().bold();
const FAINT: Style = Style::new().dimmed();
const ADDED: Style = AnsiColor::Green.on_default();
const REMOVED: Style = AnsiColor::Red.on_default();
const TO_TYPE: Style = AnsiColor::Cyan.on_default();

pub(super) struct Screen {
    customers: Vec<&'static str>,
    coloured: bool,
}

impl Screen {
    /// `table` is CSV whose first column is the customer.
    pub fn new(table: &'static str) -> Self {
        let customers = table.lines().skip(1).filter_map(|row| row.split(',').next()).collect();
        Self { customers, coloured: takes_colour(&io::stdout()) }
    }

    pub fn open(&self, topic: &str) -> anyhow::Result<()> {
        let (name, topic) = (self.paint(STRONG, "Assent"), self.paint(TO_TYPE, topic));
        let heading = format!("{:>1$}  {2}", "customer", TITLE + STORY - 2, self.customers.join(" "));
        print(format!(
            "{name} keeps a Kafka topic with the rows of exactly those who consent right now.\n\
             All rows are read back from {topic} (in-process broker).\n{}\n",
            self.paint(FAINT, heading)
        ))
    }

    /// A line for the step, with a dot for each customer in the topic, and one for each row that came or went.
    pub fn step(&self, title: &str, what: &str, before: &Content, after: &Content) -> anyhow::Result<()> {
        let dot = |customer: &&str| {
            let is_in = |content: &Content| content.keys().any(|key| key.rsplit('#').next() == Some(customer));
            match (is_in(before), is_in(after)) {
                (false, true) => self.paint(ADDED, '●'),
                (true, true) => "●".to_owned(),
                (true, false) => self.paint(REMOVED, '×'),
                (false, false) => self.paint(FAINT, '·'),
            }
        };
        let dots: Vec<_> = self.customers.iter().map(dot).collect();
        let gap = if before.is_empty() { "" } else { "\n" };
        print(format!("{gap}{}{what:STORY$}{}\n", self.paint(STRONG, format!("{title:TITLE$}")), dots.join(" ")))?;
        for (key, value) in after.iter().filter(|(key, _)| !before.contains_key(*key)) {
            self.indented(ADDED, &format!("+ {key}  {}", value["mbox"].as_str().unwrap_or_default()))?;
        }
        let mut gone = before.keys().filter(|key| !after.contains_key(*key));
        gone.try_for_each(|key| self.indented(REMOVED, &format!("- {key}  tombstone")))
    }

    pub fn note(&self, text: &str) -> anyhow::Result<()> {
        self.indented(FAINT, text)
    }

    pub fn close(&self) -> anyhow::Result<()> {
        print(format!(
            "\nNext: {} stays up, with a consent form in your browser.\n",
            self.paint(TO_TYPE, "assent demo --serve")
        ))
    }

    pub fn invite(&self, console: SocketAddr, connection: &Connection) -> anyhow::Result<()> {
        let (brokers, mebibytes) = (connection.brokers(), InProcessBroker::PARTITION_BYTES >> 20);
        let lines = [
            ("Console", format!("http://{console}/"), "Untick a box, and watch the row go.".to_owned()),
            (
                "Broker",
                brokers.to_owned(),
                format!(
                    "For any Kafka client. It keeps {mebibytes} MiB a partition\n{:TITLE$}in memory, and silently drops what is older.",
                    ""
                ),
            ),
            ("Try", format!("assent datasets --brokers {brokers}"), String::new()),
        ];
        let lines = lines.map(|(label, address, rest)| {
            let line =
                format!("{}{}  {rest}", self.paint(STRONG, format!("{label:TITLE$}")), self.paint(TO_TYPE, address));
            line.trim_end().to_owned()
        });
        print(format!("\n{}\n\nCtrl-C ends it.\n", lines.join("\n")))
    }

    fn indented(&self, style: Style, text: &str) -> anyhow::Result<()> {
        print(format!("{:TITLE$}{}\n", "", self.paint(style, text)))
    }

    fn paint(&self, style: Style, text: impl Display) -> String {
        if self.coloured { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}
